/** Holds the generated parts of docs/reference.md to the source. With UPDATE=1 it rewrites them. */
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { test } from 'node:test'
import { reloaded } from '../../src/node/live-config.js'
import { configKeys } from '../../src/config/keys.js'
import { ERROR_ADVICE } from '../../src/status/advice.js'
import { adviceAsMarkdown, ERROR_ROW, listCommands, REFERENCE } from '../support/reference.js'

/** The keys that an operator needs. They stand first, and not again in their sections. */
const MAIN_KEYS = [
  'listen.finder',
  'listen.ingest',
  'listen.admin',
  'listen.p2p',
  'admin.token',
  'rates.proxies',
  'store.location',
  'limits.memory',
  'p2p.bootstrap',
  'follow.indexers',
  'policy.allow',
  'policy.except',
  'log.level'
]
/** Those that an operator may change come before those that only tune. */
const FIRST_SECTIONS = ['listen', 'tls', 'admin', 'log', 'find', 'policy', 'ingest', 'p2p', 'follow', 'mirror', 'store', 'rates', 'http']
/** The text above the table of commands tells of these. */
const COMMON_FLAGS = ['--json', '--indexer']

const code = (text) => `\`${text}\``
const row = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`
const table = (titles, rows) => [row(titles), `|${'---|'.repeat(titles.length)}`, ...rows.map(row)].join('\n')
const pathOf = ({ section, name }) => `${section}.${name}`

function commandsTable() {
  const rows = listCommands().map(({ name, command }) => {
    const operands = command.registeredArguments.map((each) => {
      const operand = each.name().toUpperCase() + (each.variadic ? '…' : '')
      return each.required ? operand : `[${operand}]`
    })
    const flags = command.options.map(({ long }) => long).filter((flag) => !COMMON_FLAGS.includes(flag))
    const summary = command.summary() || command.description()
    return [code([name, ...operands].join(' ')), `${summary[0].toUpperCase()}${summary.slice(1)}.`, flags.map(code).join(' ')]
  })
  return table(['Command', 'Purpose', 'Flags'], rows)
}

function keysTable(title, keys, nameOf) {
  const rows = keys.map((key) => {
    const { needRestart } = reloaded({ [key.section]: { [key.name]: 0 } }, { [key.section]: { [key.name]: 1 } })
    const value = key.default === undefined ? 'none' : code(JSON.stringify(key.default))
    return [code(nameOf(key)) + (needRestart.length > 0 ? '†' : ''), value, key.description]
  })
  return `### ${title}\n\n${table(['Key', 'Default', 'Meaning'], rows)}`
}

function keysTables() {
  const main = MAIN_KEYS.map((path) => configKeys.find((key) => pathOf(key) === path) ?? assert.fail(`${path} is not a key`))
  const others = configKeys.filter((key) => !main.includes(key))
  const sections = [...new Set([...FIRST_SECTIONS, ...others.map(({ section }) => section)])]
  const sorted = sections.flatMap((section) => others.filter((key) => key.section === section))
  return `${keysTable('The main settings', main, pathOf)}\n\n${keysTable('All other settings', sorted, pathOf)}`
}

/** Puts `text` between `<!-- name -->` and `<!-- /name -->`. */
function fill(page, name, text) {
  const part = new RegExp(`(?<=<!-- ${name} -->\n).*(?=<!-- /${name} -->)`, 's')
  assert.match(page, part)
  return page.replace(part, () => `\n${text}\n\n`)
}

test('the reference has every key, command and piece of advice as the source has it', () => {
  assert.deepEqual(configKeys.filter(({ description }) => !description).map(pathOf), [], 'keys without a description')
  const wanted = fill(fill(readFileSync(REFERENCE, 'utf8'), 'commands', commandsTable()), 'keys', keysTables()).replace(
    ERROR_ROW,
    (whole, name, meaning) => (ERROR_ADVICE[name] ? row([code(name), meaning.trim(), adviceAsMarkdown(ERROR_ADVICE[name])]) : whole)
  )
  if (process.env.UPDATE) writeFileSync(REFERENCE, wanted)
  assert.deepEqual(
    readFileSync(REFERENCE, 'utf8').split('\n'),
    wanted.split('\n'),
    'the page is stale: UPDATE=1 npm test -- config/reference'
  )
})
