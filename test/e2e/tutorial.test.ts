/** Runs the commands of docs/tutorial.md in a shell, and holds their output to what the page shows. */
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { bin, root, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { inOwnNetwork } from './own-network.js'

const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8')
const { scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
const PLACEHOLDER = /<(\w+)>/g
const KEEPS_RUNNING = /^npm start|^npx ipnid publish/

const blocks = (language) => [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\`$`, 'gms'))].map(([, text]) => text)

/** Each `$` line of the console blocks, with the lines that the page shows below it. */
const steps = blocks('console')
  .flatMap((text) => text.split(/^\$ /m).slice(1))
  .map((text) => text.trimEnd().split('\n'))
  .map(([command, ...shown]) => ({ command, shown }))

/** `…` matches any lines. A placeholder matches any text the first time, and that text from then on. */
function patternOf(shown, values) {
  const literal = (text) => text.replaceAll(/[$()*+.?[\\\]^{|}]/g, '\\$&')
  const lineOf = (line) => literal(line).replaceAll(PLACEHOLDER, (_, name) => (name in values ? literal(values[name]) : `(?<${name}>.+)`))
  return new RegExp(`^${shown.map((line) => (line === '…' ? '(?:.*\\n)*' : `${lineOf(line)}\\n`)).join('')}$`)
}

async function checkWebPage(publisher) {
  const [, url] = /Open <(\S+)> in a browser/.exec(page)
  assert.match(await (await fetch(url)).text(), /<title>/)
  const { rows } = await (await fetch(new URL('overview/publishers', url))).json()
  assert.deepEqual(
    rows.map((row) => row.publisher),
    [publisher]
  )
}

async function followTutorial(t) {
  const [setUp, cleanUp] = blocks('sh')
  const cwd = scratch()
  const values = {}
  const running = []

  /** We start `ipnid` ourselves, as a first `npx` would build dist again. */
  function start(command) {
    const line = command
      .replace('npm start', scripts.start.replace(/^node \S+/, 'npx ipnid'))
      .replace('npx ipnid', 'exec "$NODE" "$BIN"')
      .replaceAll(PLACEHOLDER, (_, name) => values[name])
    const child = new Child('sh', ['-c', setUp + line], {
      cwd,
      env: { PATH: process.env.PATH, HOME: cwd, NODE: process.execPath, BIN: bin }
    })
    t.after(() => child.kill())
    return child
  }

  for (const { command, shown } of steps) {
    // A terminal shows both streams, but the page leaves out the daemon's log.
    const child = start(command === 'npm start' ? command : `${command} 2>&1`)
    if (KEEPS_RUNNING.test(command)) {
      running.unshift(child)
      await child.prints(`${shown.at(-1)}\n`)
    } else {
      assert.equal((await child.exited).code, shown.at(-1)?.endsWith('not found') ? 2 : 0, `${command}\n${child.stdout}`)
    }
    const match = patternOf(shown, values).exec(child.stdout)
    assert.ok(match, `${command} printed:\n${child.stdout}\nbut the page shows:\n${shown.join('\n')}`)
    Object.assign(values, match.groups)
  }
  await checkWebPage(values.publisher)

  assert.equal(running.length, 2)
  for (const child of running) assert.deepEqual(await child.kill('SIGINT'), { code: 0, signal: null })
  assert.equal((await start(cleanUp).exited).code, 0)
  assert.deepEqual(readdirSync(cwd), [], 'nothing is left, in the folder or in the home folder')
}

test("the tutorial's commands print what it shows", inOwnNetwork(import.meta.url, followTutorial))
