/** The commands that work on the data folder. */
import { InvalidArgumentError, type Command } from 'commander'
import { withExamples } from '../output.js'
import { addDaemonCommand, withListenFlags } from './daemon-command.js'

function secondsOf(text: string): number {
  if (!/^\d+s?$/.test(text)) throw new InvalidArgumentError('It must be a whole number of seconds.')
  return Number.parseInt(text)
}

export function addNodeCommands(program: Command): void {
  addDaemonCommand(program)

  withListenFlags(withExamples(program.command('init'), 'ipnid init', 'ipnid init --from-storetheindex ~/.storetheindex/config'))
    .description('create the data folder with an identity and a configuration')
    .addHelpText('after', '\nIt overwrites nothing, and writes the --listen flags into config.json.')
    .option('--from-storetheindex <config>', 'take over the identity, addresses, policy, peers and mirror of a storetheindex')
    .option('--json', 'print JSON')
    .action(async (flags) => (await import('./init.js')).init(flags))

  withExamples(program.command('check'), 'ipnid check', 'ipnid check --repair', 'IPNID_PATH=/var/backups/ipnid-monday ipnid check')
    .description('verify the store of a stopped indexer, or a backup')
    .addHelpText('after', '\nExits with 1 if it finds problems.')
    .option('--repair', 'set damaged parts aside, so that the next start fetches them again')
    .option('--json', 'print JSON')
    .action(async (flags) => (await import('./check.js')).check(flags))

  withExamples(
    program.command('restore'),
    'ipnid restore /var/backups/ipnid-monday',
    'IPNID_ADMIN_TOKEN=<its token> ipnid restore https://first.example.org:3002'
  )
    .description("bring a node back from its backup, or copy a running indexer's store, into a data folder that has no store")
    .addHelpText('after', '\nA copy from a URL resumes when it is run again.')
    .argument('<source>', 'a folder made by "ipnid admin backup", or the URL of an admin server')
    .option('--second-node', "take only a backup's store, and not its identity, settings and publisher; a URL never gives those")
    .option('--retry <seconds>', 'after a cut, keep trying for so long without progress', secondsOf, 300)
    .option('--json', 'print JSON')
    .action(async (source, flags) => (await import('./restore.js')).restore(source, flags))

  withExamples(program.command('migrate'), 'ipnid migrate --to cql://127.0.0.1:9042/ipnid')
    .description("copy the store of a stopped indexer into a cluster's database; run it again to resume")
    .addHelpText('after', '\nIt only reads the store, and refuses a damaged one.')
    .requiredOption('--to <location>', 'cql://host:port/keyspace')
    .option('--json', 'print JSON')
    .action(async (flags) => (await import('./migrate.js')).migrate(flags))
}
