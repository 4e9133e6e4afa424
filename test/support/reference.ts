/** What the tests of docs/reference.md share. */
import { Command } from 'commander'
import { join } from 'node:path'
import { addAdminCommands } from '../../cmd/admin/index.js'
import { addNodeCommands } from '../../cmd/node/index.js'
import { addProviderCommands } from '../../cmd/provider/index.js'
import { addQueryCommands } from '../../cmd/query/index.js'
import { root } from './paths.js'

export const REFERENCE = join(root, 'docs/reference.md')

/** A row of the tables of errors: the code, its meaning and the advice. */
export const ERROR_ROW = /^\| `(ERR_\w+)` \|(.*)\|(.*)\|$/gm

/** Commands and paths become code, in which Markdown leaves `<` alone. */
export const adviceAsMarkdown = (advice) => advice.replace(/"([^"]+)"/g, '`$1`').replace(/\/ipni\/[\w/<>]+/g, '`$&`')

/** Every command that does something, under its whole name, such as `admin sync`. */
export function listCommands() {
  const program = new Command('ipnid')
  for (const add of [addNodeCommands, addQueryCommands, addProviderCommands, addAdminCommands]) add(program)
  return program.commands.flatMap((command) =>
    command.commands.length === 0
      ? [{ name: command.name(), command }]
      : command.commands.map((each) => ({ name: `${command.name()} ${each.name()}`, command: each }))
  )
}
