import { fill, rounded, SECTIONS, withUnit } from './rows.js'

/** Markdown, aligned so that it reads on a terminal too. Empty columns are left out. */
function table(lines) {
  const used = lines[0].map((_, column) => column).filter((column) => lines.slice(1).some((line) => line[column] !== ''))
  const widths = lines[0].map((_, column) => Math.max(3, ...lines.map((line) => line[column].length)))
  const rule = widths.map((width, column) => (column === 0 ? '-'.repeat(width) : `${'-'.repeat(width - 1)}:`))
  return [lines[0], rule, ...lines.slice(1)]
    .map((line) => `| ${used.map((column) => line[column][column === 0 ? 'padEnd' : 'padStart'](widths[column])).join(' | ')} |`)
    .join('\n')
}

const ratioText = (ratio) => (ratio === undefined ? '' : rounded(ratio))

function cells({ label, unit, ours, other, ratio, baseline, baselineRatio, target, most, lower, met, stolen }) {
  const goal = met === undefined ? '' : `${lower ? '≤' : '≥'} ${most ? withUnit(most, unit) : target}: ${met ? 'met' : 'missed'}`
  const beside = [withUnit(other, unit), ratioText(ratio), goal, withUnit(baseline, unit), ratioText(baselineRatio)]
  return [label, withUnit(ours, unit), ...beside, `${Math.round(stolen * 100)}%`]
}

/** `forDocs` leaves out the lesser rows, and the columns after the ratio. */
export function tables(results, { forDocs = false } = {}) {
  const { machine, scales, medians = {}, tuning, runs = [results], mixed = [], failures } = results
  const parts = [`Measured on ${machine.cores} cores (${machine.cpu}) and ${machine.memoryGiB} GiB, with Node ${machine.node}.`]
  for (const scale of new Set(Object.values(scales))) {
    const names = Object.keys(scales).filter((name) => scales[name] === scale)
    if (scale !== 1) parts.push(`At ${Number(scale)} times the usual size: ${names.join(', ')}.`)
  }
  for (const count of new Set(Object.values(medians).filter(Boolean))) {
    const names = Object.keys(medians).filter((name) => medians[name] === count)
    parts.push(`The median of ${Number(count)} runs: ${names.join(', ')}.`)
  }
  for (const run of runs.filter(({ othersLoad }) => othersLoad > 0.1)) {
    const [percent, names] = [Math.round(run.othersLoad * 100), Object.keys(run.scales).join(', ')]
    parts.push(`Other processes took ${percent}% of the machine during \`${names}\`, which distorts those figures.`)
  }
  if (mixed.length > 0) parts.push(`Not from one run: the ratios of ${mixed.join(', ')}.`)
  if (Object.keys(tuning).length > 0) parts.push(`Not the defaults: ${JSON.stringify(tuning)}`)
  for (const { title, ours = 'ipnid', beside = 'storetheindex', rows } of SECTIONS) {
    const filled = rows.map((row) => fill(row, results)).filter((row) => row.ours !== undefined && (!forDocs || row.chart || row.docs))
    const heading = [title, ours, beside, 'Ratio', 'Target', 'Baseline', 'Ratio to it', 'Steal']
    if (filled.length > 0) parts.push(table([heading, ...filled.map(cells)].map((line) => (forDocs ? line.slice(0, 4) : line))))
  }
  for (const { workload, indexer, message } of failures) parts.push(`FAILED: ${workload}${indexer ? ` on ${indexer}` : ''}: ${message}`)
  return parts.join('\n\n')
}
