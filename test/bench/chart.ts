/** An SVG bar chart of how many times better than storetheindex ipnid did, on its own background so that it reads in any theme. */
import { fill, SECTIONS, withUnit } from './rows.js'

const [WIDTH, LEFT, BARS, TOP, ROW] = [820, 200, 340, 62, 28]
const [INK, FAINT, BETTER, WORSE] = ['#1f2328', '#59636e', '#0969da', '#bc4c00']

const text = (x, y, content, more = '') => `<text x="${x.toFixed(1)}" y="${y}" ${more}>${content}</text>`

export function chart({ figures, options, machine }) {
  const rows = SECTIONS[0].rows
    .map((row) => fill(row, figures))
    .filter(({ ratio }) => ratio)
    .map((row) => ({ ...row, times: row.lower ? 1 / row.ratio : row.ratio }))
  if (rows.length === 0) throw new Error('a chart needs figures of both indexers: give --peer')
  const scale = BARS / Math.max(2, ...rows.map(({ times }) => times))
  const bottom = TOP + rows.length * ROW
  const title = 'ipnid against storetheindex: times better'
  const bars = rows.flatMap(({ label, unit, ours, other, times }, index) => {
    const y = TOP + index * ROW
    return [
      text(LEFT - 10, y + 18, label, 'text-anchor="end"'),
      `<rect x="${LEFT}" y="${y + 4}" width="${(times * scale).toFixed(1)}" height="${ROW - 8}" rx="2" fill="${times >= 1 ? BETTER : WORSE}"/>`,
      text(LEFT + Math.max(times, 1) * scale + 6, y + 18, `${times.toFixed(1)}×`, 'font-weight="600"'),
      text(
        WIDTH - 16,
        y + 18,
        `${withUnit(ours, unit)} against ${withUnit(other, unit)}`,
        `text-anchor="end" fill="${FAINT}" font-size="12"`
      )
    ]
  })
  const parity = (LEFT + scale).toFixed(1)
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 32}" role="img"`,
    `  font-family="system-ui, sans-serif" font-size="13" fill="${INK}">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
    text(16, 26, title, 'font-size="16" font-weight="600"'),
    text(
      16,
      45,
      `${options.multihashes.toLocaleString('en-US')} multihashes, ${machine.cores} cores shared with the load generator`,
      `fill="${FAINT}"`
    ),
    ...bars,
    `<path d="M${parity} ${TOP}V${bottom + 4}" stroke="${INK}" stroke-dasharray="3 3"/>`,
    text(LEFT + scale, bottom + 18, 'storetheindex', `text-anchor="middle" fill="${FAINT}" font-size="12"`),
    '</svg>\n'
  ].join('\n')
}
