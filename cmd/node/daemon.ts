import { dataFolder } from '../../src/config/folder.js'
import { loadConfig } from '../../src/config/load.js'
import type { Config, ConfigInput } from '../../src/config/schema.js'
import { isExposed } from '../../src/config/socket-address.js'
import { messageOf } from '../../src/errors.js'
import type { Logger } from '../../src/log.js'
import type { Admin } from '../../src/admin/admin.js'
import { LiveConfig } from '../../src/node/live-config.js'
import { startNode } from '../../src/node/start.js'
import { removeAddresses, writeAddresses, type ServerUrls } from '../addresses-file.js'
import { pathArgument } from '../arguments.js'
import { print } from '../output.js'
import { stopRequested } from '../signals.js'
import { listenSettings, type ListenFlags, mirrorLocation } from './flags.js'
import { boundHeapGrowth } from './heap.js'
import { createLogger } from './logger.js'
import { watchMemory } from './memory-watch.js'

interface DaemonFlags extends ListenFlags {
  tlsCert?: string
  tlsKey?: string
  store?: string
  readerPrivacy?: true
  follow?: string[]
  replicaOf?: string
  mirrorWrite?: string
  mirrorRead?: string[]
  findOnly?: true
  ingestOnly?: true
}

function overridesOf(flags: DaemonFlags): ConfigInput {
  return {
    listen: listenSettings(flags.ingestOnly ? { ...flags, listenFinder: 'none' } : flags),
    tls: { certFile: flags.tlsCert && pathArgument(flags.tlsCert), keyFile: flags.tlsKey && pathArgument(flags.tlsKey) },
    store: { location: flags.store },
    find: { readerPrivacy: flags.readerPrivacy },
    follow: { indexers: flags.follow, replicaOf: flags.replicaOf },
    mirror: { write: flags.mirrorWrite && mirrorLocation(flags.mirrorWrite), read: flags.mirrorRead?.map(mirrorLocation) },
    ingest: { enabled: flags.findOnly ? false : flags.ingestOnly }
  }
}

function printAddresses(id: string, addresses: ServerUrls & { carMirror?: string; p2p: string[] }, listen: Config['listen']): void {
  const { finder, ingest, admin, carMirror, p2p } = addresses
  print(`Peer ID: ${id}`)
  for (const [label, url] of Object.entries({
    Find: finder,
    Ingest: ingest,
    Admin: admin,
    'CAR mirror': carMirror && `${carMirror}/carmirror`
  }))
    if (url) print(`${label}: ${url}`)
  for (const address of p2p) print(`libp2p: ${address}`)
  // The URLs above are those for this machine, also of a server that listens on every interface.
  const open = Object.entries({ find: listen.finder, ingest: listen.ingest, admin: listen.admin, 'CAR mirror': listen.carMirror }).filter(
    ([, address]) => isExposed(address)
  )
  if (open.length > 0) print(`Open to other machines: ${open.map(([name]) => name).join(', ')}`)
}

function printHowToFeed({ ingest }: ServerUrls): void {
  print()
  print('The index is empty. To feed it:')
  if (ingest) print(`  publish a file          ipnid publish FILE --announce ${ingest}`)
  if (ingest) print(`  connect a provider      set its announce URL to ${ingest}/announce`)
  print('  follow another indexer  ipnid daemon --follow URL')
  print()
}

async function reload(admin: Admin, logger: Logger): Promise<void> {
  try {
    logger.info(await admin.reloadConfig(), 'SIGHUP: read the configuration again')
  } catch (error) {
    logger.error({ error: messageOf(error) }, 'SIGHUP: the configuration stays as it was')
  }
}

export async function daemon(flags: DaemonFlags): Promise<void> {
  const stopping = stopRequested()
  // Until the node runs there is nothing to reload, but the signal must not end the process.
  let onHangUp = (): void => {}
  process.on('SIGHUP', () => onHangUp())

  const path = dataFolder(process.env)
  const overrides = { env: process.env, overrides: overridesOf(flags) }
  const read = (): Promise<Config> => loadConfig({ path, ...overrides })
  const first = await read()
  const logger = createLogger(first.log)
  const liveConfig = new LiveConfig(first, read)
  liveConfig.onReload(({ log }) => (logger.level = log.level))
  const memoryShortage = watchMemory(first.limits.memory, logger)
  const { id, addresses, localAddresses, finder, admin, stop } = await startNode({ path, liveConfig, overrides, logger, memoryShortage })

  try {
    boundHeapGrowth()
    // Later the process may have no descriptor left to load it with.
    logger.load()
    onHangUp = () => void reload(admin, logger)
    // A full disk must not keep lookups from being served.
    await writeAddresses(path, localAddresses).catch((error: unknown) =>
      logger.warn({ error: messageOf(error) }, 'cannot record the addresses')
    )
    printAddresses(id, addresses, first.listen)
    const follows = first.follow.indexers.length > 0 || first.follow.replicaOf !== ''
    if (first.ingest.enabled && !follows && finder.entryCount() === 0) printHowToFeed(addresses)
    print('ipnid is ready')
    logger.info({ signal: await stopping }, 'stopping')
  } finally {
    onHangUp = () => {}
    await removeAddresses(path).finally(stop)
  }
}
