export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --text: #1b2027; --quiet: #5c6672; --line: #dfe3e8; --accent: #0b6bcb; --good: #17753c; --bad: #b3261e }
@media (prefers-color-scheme: dark) {
  :root { --page: #12151a; --card: #1b2027; --text: #e6e9ed; --quiet: #9aa4b0; --line: #323a44; --accent: #6cb2f7; --good: #62c98a; --bad: #f79088 }
}
* { box-sizing: border-box }
body { max-width: 76rem; margin: 0 auto; padding: 1.25rem; background: var(--page); color: var(--text); font: 15px/1.45 system-ui, sans-serif }
header { display: flex; flex-wrap: wrap; gap: 0 1rem; align-items: baseline; justify-content: space-between }
h1 { margin: 0; font-size: 1.6rem }
h2 { margin: 0 0 .75rem; font-size: 1.05rem }
p { margin: .75rem 0 0; overflow-wrap: anywhere }
p:empty { margin: 0 }
section, #notice { margin-top: 1rem; padding: 1rem 1.25rem; border: 1px solid var(--line); border-radius: 8px; background: var(--card) }
#notice { border-color: var(--bad); color: var(--bad) }
form { display: flex; gap: .5rem }
input, button { padding: .55rem .8rem; border: 1px solid var(--line); border-radius: 6px; font: inherit }
input { flex: 1; min-width: 0; background: var(--page); color: inherit }
button { border-color: var(--accent); background: var(--accent); color: var(--card); font-weight: 600; cursor: pointer }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); gap: .75rem; margin: 0 0 1.25rem }
dt, th, .quiet { color: var(--quiet) }
dd { margin: 0; font-size: 1.5rem; font-weight: 600 }
figure { display: grid; grid-template-columns: 2.75rem 1fr; gap: .3rem .5rem; margin: 0; font-size: .8rem }
.scale { display: flex; flex-direction: column; justify-content: space-between; margin: -.6em 0; text-align: right }
svg { width: 100%; height: 8rem; overflow: visible }
.grid { stroke: var(--line); vector-effect: non-scaling-stroke }
#plot { fill: var(--accent) }
figcaption { display: flex; grid-column: 2; justify-content: space-between }
.wide { overflow-x: auto }
table { width: 100%; border-collapse: collapse }
th, td { padding: .45rem 1rem .45rem 0; text-align: left; vertical-align: baseline; white-space: nowrap }
th { font-size: .85rem; font-weight: 500 }
td { border-top: 1px solid var(--line) }
td div { unicode-bidi: isolate }
.long { min-width: 13rem; white-space: normal; overflow-wrap: anywhere }
.code { font: .82rem/1.6 ui-monospace, monospace }
.number { text-align: right }
dd, .number { font-variant-numeric: tabular-nums }
.idle { color: var(--good) }
.syncing { color: var(--accent) }
.waiting, .error { color: var(--bad) }
`
