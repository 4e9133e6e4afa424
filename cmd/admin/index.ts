/** `ipnid admin`, with the names and flags of storetheindex's. */
import { InvalidArgumentError, type Command } from 'commander'
import { withExamples } from '../output.js'
import { remoteCommand } from '../remote.js'

const actions = (): Promise<typeof import('./commands.js')> => import('./commands.js')
const reports = (): Promise<typeof import('./reports.js')> => import('./reports.js')

const OUT_UNTIL = '\nA provider is out until a newer advertisement names it, or until "ipnid admin sync --resync".'

function depthOf(text: string): number {
  if (!/^(-1|\d+)$/.test(text)) throw new InvalidArgumentError('It must be a whole number.')
  return Number(text)
}

export function addAdminCommands(program: Command): void {
  const admin = withExamples(program.command('admin'), 'ipnid admin status').description('watch and steer a running indexer')
  const command = (name: string, description: string, example = '', ...more: string[]): Command =>
    remoteCommand(admin, name, description, ...[example, ...more].map((flags) => `ipnid admin ${name} ${flags}`.trim()))

  command('status', 'show the node, or with --pubid why a publisher is where it is', '', '--pubid <peer ID>')
    .option('-p, --pubid <peer>', 'a publisher')
    .action(async (flags) => (await reports()).status(flags))

  const sync = command(
    'sync',
    "fetch a publisher's chain now",
    '--pubid <peer ID> --addr /dns4/example.org/tcp/443/https --wait',
    '--list-pending'
  )
    .option('-p, --pubid <peer>', 'the publisher; may be left out if --addr ends in /p2p/<peer>')
    .option('--addr <multiaddr>', 'where the publisher is, as a multiaddr or a URL')
    .option('--depth <count>', 'at most this many advertisements; 0 or -1 means all', depthOf)
    .option('--cid <cid>', 'start at this advertisement, not at the signed head')
    .option('--resync', 'fetch again what is already indexed')
    .option('--prune', 'resync, and also drop what lies beyond a gap; takes no --depth')
    .option('--wait', 'show progress until the publisher is up to date, and fail if it gets stuck')
    .option('--list-pending', 'list the publishers with such a sync at work')
    .addHelpText('after', '\n--wait fails after 5 seconds stuck on an error, a quota, a pause or a block. The daemon goes on trying.')
    .action(async (flags) => (flags.listPending ? (await reports()).pendingSyncs(flags) : (await import('./sync.js')).sync(flags)))
  sync.command('list-pending', { hidden: true }).action(async () => (await reports()).pendingSyncs(sync.opts()))

  for (const [name, description] of [
    ['allow', 'let a peer publish and provide'],
    ['block', 'keep a peer from publishing and providing']
  ] as const) {
    command(name, description, '--peer <peer ID>')
      .requiredOption('-p, --peer <peer>', 'a publisher or a provider')
      .action(async (flags) => (await actions()).setPolicy(name, flags))
  }

  command('mark-processed', 'take an advertisement as done, so that syncs stop there', '--provider <peer ID> --cid <cid>')
    .requiredOption('--pid, --provider <peer>', 'a provider or a publisher')
    .requiredOption('--cid <cid>', 'the advertisement')
    .action(async (flags) => (await actions()).markProcessed(flags))

  command('rm-provider', 'remove a provider and all of its content', '--provider <peer ID> --block')
    .requiredOption('--pid, --provider <peer>', 'the provider')
    .option('-b, --block', 'also keep it from coming back')
    .addHelpText('after', OUT_UNTIL)
    .action(async (flags) => (await actions()).removeProvider(flags))

  command('rm-publisher', 'remove all that a publisher has said, of whichever provider', '--pubid <peer ID> --block')
    .requiredOption('-p, --pubid <peer>', 'the publisher')
    .option('-b, --block', 'also block the publisher, but not its providers')
    .addHelpText('after', OUT_UNTIL)
    .action(async (flags) => (await actions()).removePublisher(flags))

  command('moderation', 'list what is blocked, allowed and removed, with the time').action(async (flags) =>
    (await reports()).moderation(flags)
  )

  command('import-providers', 'sync the publishers that another indexer knows', '--from https://indexer.example.org')
    .requiredOption('-f, --from <url>', 'its find server: a URL or host:port')
    .action(async (flags) => (await actions()).importProviders(flags))

  command(
    'import-mirror',
    'index a CAR mirror on your word, even if its publishers are gone',
    '/var/lib/mirror --confirm-with http://127.0.0.1:3000',
    's3://bucket/prefix'
  )
    .argument('<location>', "a folder on the daemon's machine, s3://bucket/prefix or an HTTP URL")
    .option('--confirm-with <url>', 'the find server of the indexer that wrote it, which is asked what still stands')
    .option('--dhstore <url>', "the old indexer's dhstore, if it keeps its index there")
    .option('--unconfirmed', 'also take content that a hole in the mirror may have removed')
    .action(async (location, flags) => (await import('./mirror.js')).importMirror(location, flags))

  command('mirror-status', 'show the CAR mirrors that are read, written or imported').action(async (flags) =>
    (await import('./mirror.js')).mirrorStatus(flags)
  )

  command('freeze', 'stop taking in entries, and go on following updates and removals').action(async (flags) =>
    (await actions()).setFrozen(true, flags)
  )
  command('unfreeze', 'take in entries again, those that waited included').action(async (flags) =>
    (await actions()).setFrozen(false, flags)
  )
  command('compact', 'merge the store and give back the space of removed content')
    .addHelpText('after', '\nIt returns when that is done.')
    .action(async (flags) => (await actions()).compact(flags))
  command('reload-config', 'read the configuration again, as SIGHUP does')
    .addHelpText('after', '\nIt lists the keys that took effect, and those that need a restart.')
    .action(async (flags) => (await actions()).reloadConfig(flags))

  command('backup', 'copy the store, identity, settings and publisher into an empty folder', '/var/backups/ipnid-monday')
    .argument('<folder>', "on the daemon's machine")
    .action(async (folder, flags) => (await actions()).backup(folder, flags))

  command('telemetry', "show the providers' recent ingest rates")
    .addHelpText('after', '\nOnce it is read, a count starts anew at the next advertisement.')
    .option('-p, --provider <peer>', 'only this one')
    .action(async (flags) => (await reports()).telemetry(flags))
}
