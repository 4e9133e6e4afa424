/** The errors of docs/reference.md against the source. */
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ERROR_ADVICE } from '../src/status/advice.js'
import { root } from './support/paths.js'
import { adviceAsMarkdown, ERROR_ROW, REFERENCE } from './support/reference.js'

/** What the source compares with, and never raises: a prefix, or a code of Node's or a library's. */
const NOT_OURS = ['ERR_STORE', 'ERR_SSL_WRONG_VERSION_NUMBER']

const rows = () => [...readFileSync(REFERENCE, 'utf8').matchAll(ERROR_ROW)].map((match) => match.slice(1).map((cell) => cell.trim()))

test('the reference lists every code in src and cmd once, and no other', () => {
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
  for (const [code, advice] of Object.entries(ERROR_ADVICE)) assert.equal(listed.get(code), adviceAsMarkdown(advice), code)
})
