import { Command } from 'commander'
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { addAdminCommands } from '../../cmd/admin/index.js'
import { addNodeCommands } from '../../cmd/node/index.js'
import { addQueryCommands } from '../../cmd/query/index.js'
import { root } from '../support/paths.js'

test('every command has an example in its help, and its flags on the page of commands', () => {
  const program = new Command('ipnid')
  for (const add of [addNodeCommands, addQueryCommands, addAdminCommands]) add(program)
  const page = readFileSync(join(root, 'docs/commands.md'), 'utf8')
  const commands = program.commands.flatMap((command) => (command.name() === 'admin' ? command.commands : [command]))
  assert.ok(commands.length > 15)
  for (const command of commands) {
    let help = ''
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp()
    assert.match(help, new RegExp(`\nExamples?:\n  ipnid (admin )?${command.name()}\\b`))
    for (const word of [command.name(), ...command.options.map(({ long }) => long)])
      assert.ok(page.includes(word), `${word} is not in docs/commands.md`)
  }
})
