/** docs/errors.md against the source. `UPDATE=1 npm test -- /errors` copies the advice of src/status/advice.ts into the page. */
import assert from 'node:assert/strict'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ERROR_ADVICE } from '../src/status/advice.js'
import { root } from './support/paths.js'

const PAGE = join(root, 'docs/errors.md')
const ROW = /^\| `(ERR_\w+)` \|(.*)\|(.*)\|$/gm
/** What the source compares with, and never raises: a prefix, or a code of Node's or a library's. */
const NOT_OURS = ['ERR_STORE', 'ERR_SSL_WRONG_VERSION_NUMBER']

const rows = () => [...readFileSync(PAGE, 'utf8').matchAll(ROW)].map((match) => match.slice(1).map((cell) => cell.trim()))
/** Commands and paths become code, in which Markdown leaves `<` alone. */
const asMarkdown = (advice) => advice.replace(/"([^"]+)"/g, '`$1`').replace(/\/ipni\/[\w/<>]+/g, '`$&`')

if (process.env.UPDATE) {
  const advised = (row, code, meaning) => (ERROR_ADVICE[code] ? `| \`${code}\` |${meaning}| ${asMarkdown(ERROR_ADVICE[code])} |` : row)
  writeFileSync(PAGE, readFileSync(PAGE, 'utf8').replace(ROW, advised))
}

test('docs/errors.md lists every code in src and cmd once, and no other', () => {
  const sources = ['src', 'cmd'].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true })
      .filter((file) => file.endsWith('.ts') && file !== 'status/advice.ts')
      .map((file) => readFileSync(join(root, folder, file), 'utf8'))
  )
  const used = new Set(sources.flatMap((text) => text.match(/(?<=')ERR_[A-Z\d_]+(?=')/g) ?? []))
  for (const code of NOT_OURS) used.delete(code)
  const listed = rows().map(([code]) => code)
  assert.deepEqual(listed.sort(), [...used].sort())
})

test('each has a meaning and advice, which for a sync is that of the status', () => {
  for (const [code, meaning, advice] of rows()) assert.ok(meaning && advice, code)
  const listed = new Map(rows().map(([code, , advice]) => [code, advice]))
  for (const [code, advice] of Object.entries(ERROR_ADVICE)) assert.equal(listed.get(code), asMarkdown(advice), code)
})
