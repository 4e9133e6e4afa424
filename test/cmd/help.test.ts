import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { listCommands, REFERENCE } from '../support/reference.js'

test('every command has an example in its help, and its flags in the reference', () => {
  const [, section] = /^## Commands$(.*?)^## /ms.exec(readFileSync(REFERENCE, 'utf8'))
  const prose = section.replaceAll(/^\|.*/gm, '')
  const commands = listCommands()
  assert.ok(commands.length > 15)
  for (const { name, command } of commands) {
    let help = ''
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp()
    assert.match(help, new RegExp(`\nExamples?:\n  ipnid ${name}\\b`))
    const [row] = new RegExp(`^\\| \`${name}[ \`].*`, 'm').exec(section) ?? assert.fail(`${name} is not in docs/reference.md`)
    for (const { long } of command.options) assert.ok((row + prose).includes(`\`${long}\``), `${name} ${long} is not in docs/reference.md`)
  }
})
