import { Option, type Command } from 'commander'
import { withExamples } from '../output.js'

export function withListenFlags(command: Command): Command {
  return command
    .addHelpText('after', '\nPort 0 in a listen address picks a free port.')
    .option('--listen-finder <multiaddr>', 'the find server, or none (default: /ip4/0.0.0.0/tcp/3000)')
    .option('--listen-ingest <multiaddr>', 'the ingest server, or none (default: /ip4/0.0.0.0/tcp/3001)')
    .option('--listen-admin <multiaddr>', 'the admin server, or none (default: /ip4/127.0.0.1/tcp/3002)')
    .option('--listen-p2p <multiaddr>', 'the libp2p host, or none (default: /ip4/0.0.0.0/tcp/3003)')
}

export function addDaemonCommand(program: Command): void {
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
}
