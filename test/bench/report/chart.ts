/** An SVG bar chart of how many times better than storetheindex ipnid did, on its own background so that it reads in any theme. */
import { fill, SECTIONS, withUnit } from './rows.js'

const [WIDTH, LEFT, BARS, TOP, ROW] = [820, 200, 340, 54, 26]
const [INK, FAINT, BETTER, WORSE] = ['#1f2328', '#59636e', '#0969da', '#bc4c00']
const TITLE = 'ipnid against storetheindex: times better'

const text = (x, y, content, more = '') => `<text x="${x.toFixed(1)}" y="${y}" ${more}>${content}</text>`

function bar({ label, unit, ours, other, times }, y, scale) {
  const figures = `${withUnit(ours, unit)} against ${withUnit(other, unit)}`
  return [
    text(LEFT - 10, y + 17, label, 'text-anchor="end"'),
    `<rect x="${LEFT}" y="${y + 4}" width="${(times * scale).toFixed(1)}" height="${ROW - 8}" rx="2" fill="${times >= 1 ? BETTER : WORSE}"/>`,
    text(LEFT + Math.max(times, 1) * scale + 6, y + 17, `${times.toFixed(1)}×`, 'font-weight="600"'),
    text(WIDTH - 16, y + 17, figures, `text-anchor="end" fill="${FAINT}" font-size="12"`)
  ]
}

/** Each section's heading, and then its bars. */
function linesOf(results) {
  return SECTIONS.flatMap(({ title, rows }) => {
    const bars = rows
      .map((row) => fill(row, results))
      .filter((row) => row.chart && row.ratio)
      .map((row) => ({ ...row, times: row.lower ? 1 / row.ratio : row.ratio }))
    return bars.length > 0 ? [{ title }, ...bars] : []
  })
}

export function chart(results) {
  const lines = linesOf(results)
  if (lines.length === 0) throw new Error('a chart needs a shape on both indexers: give --peer')
  const scale = BARS / Math.max(2, ...lines.map(({ times = 0 }) => times))
  const bottom = TOP + lines.length * ROW
  const draw = (line, y) => (line.title ? text(16, y + 19, line.title, 'font-weight="600"') : bar(line, y, scale))
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 32}" role="img"`,
    `  font-family="system-ui, sans-serif" font-size="13" fill="${INK}">`,
    `<title>${TITLE}</title>`,
    '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
    text(16, 26, TITLE, 'font-size="16" font-weight="600"'),
    text(16, 45, `Both with their defaults, on ${results.machine.cores} cores shared with the load generator`, `fill="${FAINT}"`),
    ...lines.flatMap((line, index) => draw(line, TOP + index * ROW)),
    `<path d="M${(LEFT + scale).toFixed(1)} ${TOP + ROW}V${bottom + 4}" stroke="${INK}" stroke-dasharray="3 3"/>`,
    text(LEFT + scale, bottom + 18, 'storetheindex', `text-anchor="middle" fill="${FAINT}" font-size="12"`),
    '</svg>\n'
  ].join('\n')
}
