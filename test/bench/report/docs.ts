import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../../support/paths.js'
import { chart } from './chart.js'
import { tables } from './tables.js'

const RESULTS = /(?<=<!-- results -->\n)[^]*(?=<!-- end of results -->)/

/** Replaces the tables of docs/performance.md, and its chart. */
export function writeDocs(results) {
  const page = join(root, 'docs/performance.md')
  const text = readFileSync(page, 'utf8')
  if (!RESULTS.test(text)) throw new Error(`${page} has lost the comments that mark its results`)
  writeFileSync(join(root, 'docs/performance.svg'), chart(results))
  writeFileSync(
    page,
    text.replace(RESULTS, () => `\n${tables(results, { forDocs: true })}\n\n`)
  )
}
