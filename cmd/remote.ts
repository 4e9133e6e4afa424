import { Option, type Command } from 'commander'
import { withExamples } from './output.js'

export interface RemoteFlags {
  indexer?: string
  json?: true
}

/** A command that asks a running indexer. storetheindex's `INDEXER` variable names an admin server, so only those commands read it. */
export function remoteCommand(parent: Command, name: string, description: string, ...examples: string[]): Command {
  const isAdmin = parent.name() === 'admin'
  const indexer = new Option(
    '-i, --indexer <url>',
    `the ${isAdmin ? 'admin' : 'find'} server: a URL or host:port (default: the daemon of the data folder)`
  )
  return withExamples(parent.command(name), ...examples)
    .description(description)
    .addOption(isAdmin ? indexer.env('INDEXER') : indexer)
    .option('--json', 'print JSON')
}
