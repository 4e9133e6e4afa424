import { fill, rounded, SECTIONS, withUnit } from './rows.js'

/** Markdown, aligned so that it reads on a terminal too. */
function table(lines) {
  const used = lines[0].map((_, column) => column).filter((column) => lines.slice(1).some((line) => line[column] !== ''))
  const widths = lines[0].map((_, column) => Math.max(3, ...lines.map((line) => line[column].length)))
  const rule = widths.map((width, column) => (column === 0 ? '-'.repeat(width) : `${'-'.repeat(width - 1)}:`))
  return [lines[0], rule, ...lines.slice(1)]
    .map((line) => `| ${used.map((column) => line[column][column === 0 ? 'padEnd' : 'padStart'](widths[column])).join(' | ')} |`)
    .join('\n')
}

function cells({ label, unit, ours, other, ceiling, ratio, target, lower, met }) {
  const goal = target && ratio ? `${lower ? 'at most' : 'at least'} ${target}: ${met ? 'met' : 'MISSED'}` : ''
  return [label, withUnit(ours, unit), withUnit(other, unit), ratio ? rounded(ratio) : '', goal, withUnit(ceiling, unit)]
}

export function report({ machine, options, tuning, othersLoad, mixed = [], figures, failures }) {
  const { multihashes, advertisements, publishers, records, car } = options
  const sizes = Object.entries({ multihashes, 'small advertisements': advertisements, publishers, records, 'MiB of CAR': car })
  const parts = [
    `${machine.cores} cores (${machine.cpu}), ${machine.memoryGiB} GiB, Node ${machine.node}\n` +
      `Sizes: ${sizes.map(([name, size]) => `${size.toLocaleString('en-US')} ${name}`).join(', ')}`
  ]
  if (othersLoad > 0.1)
    parts.push(`Other processes took ${Math.round(othersLoad * 100)}% of the machine meanwhile, which distorts these figures.`)
  if (mixed.length > 0) parts.push(`Not from one run: the ratios of ${mixed.join(', ')}.`)
  if (Object.keys(tuning).length > 0) parts.push(`Not the defaults: ${JSON.stringify(tuning)}`)
  for (const { title, beside = 'storetheindex', rows } of SECTIONS) {
    const filled = rows.map((row) => fill(row, figures)).filter(({ ours, other, ceiling }) => ours ?? other ?? ceiling)
    const heading = [title, 'ipnid', beside, 'Ratio', 'Target', 'Ceiling']
    if (filled.length > 0) parts.push(table([heading, ...filled.map(cells)]))
  }
  for (const { workload, indexer, message } of failures) parts.push(`FAILED: ${workload}${indexer ? ` on ${indexer}` : ''}: ${message}`)
  return parts.join('\n\n')
}
