/** The commands that work on the data folder. */
import { InvalidArgumentError, Option, type Command } from 'commander'
import { withExamples } from '../output.js'

function withListenFlags(command: Command): Command {
  return command
    .addHelpText('after', '\nPort 0 in a listen address picks a free port.')
    .option('--listen-finder <multiaddr>', 'the find server, or none (default: /ip4/0.0.0.0/tcp/3000)')
    .option('--listen-ingest <multiaddr>', 'the ingest server, or none (default: /ip4/0.0.0.0/tcp/3001)')
    .option('--listen-admin <multiaddr>', 'the admin server, or none (default: /ip4/127.0.0.1/tcp/3002)')
    .option('--listen-p2p <multiaddr>', 'the libp2p host, or none (default: /ip4/0.0.0.0/tcp/3003)')
}

function secondsOf(text: string): number {
  if (!/^\d+s?$/.test(text)) throw new InvalidArgumentError('It must be a whole number of seconds.')
  return Number.parseInt(text)
}

export function addNodeCommands(program: Command): void {
  withListenFlags(
    withExamples(program.command('daemon'), 'ipnid daemon', 'ipnid daemon --listen-p2p none --follow https://indexer.example.org')
  )
    .description('run the indexer, creating its data folder if need be')
    .option('--tls-cert <file>', 'the PEM certificate chain for listen addresses that end in /https; read again when it changes')
    .option('--tls-key <file>', "that certificate's PEM key")
    .option('--store <location>', 'level, memory or cql://host:port/keyspace (default: level)')
    .option('--reader-privacy', 'also serve the double-hashed routes')
    .option('--follow <url...>', 'keep importing the publishers of the indexer at this find URL')
    .option('--replica-of <url>', 'follow your own ipnid at this find URL, and take its blocks, allows and removals')
    .option('--mirror-write <location>', 'keep each advertisement with its entries in this folder or s3://bucket/prefix')
    .option('--mirror-read <location...>', 'try these mirrors before the publisher: folders, s3://bucket/prefix or HTTP URLs')
    .option('--listen-car-mirror <multiaddr>', 'serve the mirror of --mirror-write (default: none)')
    .addOption(new Option('--find-only', 'answer lookups, and ingest nothing').conflicts(['ingestOnly', 'follow', 'replicaOf']))
    .addOption(new Option('--ingest-only', 'ingest, and start no find server').conflicts('listenFinder'))
    .action(async (flags) => (await import('./daemon.js')).daemon(flags))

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
