/** Holds docs/configuration.md to the schema. With UPDATE=1 it rewrites the page from "## Keys" on. */
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { configKeys } from '../../src/config/keys.js'
import { root } from '../support/paths.js'

const PAGE = join(root, 'docs/configuration.md')
const HEADING = '## Keys\n'

function tableOf(section) {
  const rows = configKeys
    .filter((key) => key.section === section)
    .map(
      (key) =>
        `| \`${key.name}\` | ${key.default === undefined ? 'none' : `\`${JSON.stringify(key.default)}\``} | ${key.description.replaceAll('|', '\\|')} |`
    )
  return ['', `### ${section}`, '', '| Key | Default | Meaning |', '|---|---|---|', ...rows, ''].join('\n')
}

test('the reference page lists every key as the schema has it', () => {
  assert.deepEqual(
    configKeys.filter(({ description }) => !description).map(({ variable }) => variable),
    [],
    'keys without a description'
  )
  const [introduction] = readFileSync(PAGE, 'utf8').split(HEADING)
  const wanted = introduction + HEADING + [...new Set(configKeys.map(({ section }) => section))].map(tableOf).join('')
  if (process.env.UPDATE) writeFileSync(PAGE, wanted)
  assert.equal(readFileSync(PAGE, 'utf8'), wanted, 'the page is stale: UPDATE=1 node --test dist/test/config/reference.test.js')
})
