/**
 * Starts a node, and stops its parts in the opposite order. Loading modules is most of a start, and libp2p most of that.
 * So a start has two stages: this file has what lookups need, and loads indexer.ts, the rest, once the find server answers.
 */
import type { Finder } from '../find/types.js'
import '../polyfills.js'
import { existsSync } from 'node:fs'
import { closeCatalog, openCatalog } from '../catalog/catalog.js'
import { HeardWrites } from '../cluster/heard-writes.js'
import { SharedPolicy } from '../cluster/shared-policy.js'
import { clusterSharing } from '../cluster/sharing.js'
import { identityFile, initFolder } from '../config/folder.js'
import type { Overrides } from '../config/overrides.js'
import { IpnidError } from '../errors.js'
import { createChains } from '../find/chains.js'
import { createFinder } from '../find/finder.js'
import { Lookup } from '../find/lookup.js'
import { IndexFeed } from '../find/threads/index-feed.js'
import { type ServerName, startServers, urlsOf } from '../http/servers.js'
import { dropEarlyThread } from '../http/threads/early-thread.js'
import type { Logger } from '../log.js'
import { Policy } from '../policy/policy.js'
import { createDiagnosis } from '../status/diagnosis.js'
import { createMemoryStore } from '../store/memory/store.js'
import { openStore } from '../store/open.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import type { OwnPort } from '../transport/dial/guard.js'
import type { Indexer, OnStop } from './indexer.js'
import type { LiveConfig } from './live-config.js'

interface NodeOptions {
  /** The data folder. A node without one keeps its store in memory. */
  path?: string
  liveConfig: LiveConfig
  /** The settings that it has beside its file, for a backup. */
  overrides?: Overrides
  logger: Logger
  /** For a node that has the process to itself. From 0 to 1: how far ingest must slow down. */
  memoryShortage?: () => number
}

export interface RunningNode extends Pick<Indexer, 'id' | 'ingest' | 'admin' | 'events'> {
  addresses: Partial<Record<ServerName, string>> & { p2p: string[] }
  /** By IP address, where `addresses` has the name in a TLS certificate. */
  localAddresses: Partial<Record<ServerName, string>>
  finder: Finder
  /** Aborts as the node begins to stop. */
  stopping: AbortSignal
  stop: () => Promise<void>
}

/** Resolves when every part runs. A start that fails leaves nothing running. */
export async function startNode(options: NodeOptions): Promise<RunningNode> {
  const steps: (() => unknown)[] = []
  const controller = new AbortController()
  let stopped: Promise<void> | undefined
  async function unwind(): Promise<void> {
    controller.abort(new IpnidError('ERR_STOPPED', 'the indexer has stopped'))
    const errors: unknown[] = []
    for (const step of steps.reverse())
      await Promise.resolve()
        .then(step)
        .catch((error: unknown) => errors.push(error))
    if (errors.length > 0) throw errors[0]
  }
  try {
    return { ...(await startStages(options, (step) => steps.push(step))), stopping: controller.signal, stop: () => (stopped ??= unwind()) }
  } catch (error) {
    await unwind().catch(() => {})
    throw error
  }
}

async function startStages(
  { path, liveConfig, overrides = {}, logger, memoryShortage }: NodeOptions,
  onStop: OnStop
): Promise<Omit<RunningNode, 'stop' | 'stopping'>> {
  const config = liveConfig.get
  if (path !== undefined && !existsSync(identityFile(path))) await initFolder(path)
  const store = path === undefined ? createMemoryStore() : await openStore(path, { ...config().store, early: true }, logger, config().cql)
  const { cluster } = store
  const catalog = await openCatalog(store, undefined, cluster && clusterSharing(cluster))
  onStop(() => closeCatalog(catalog))
  const sharedPolicy = cluster && new SharedPolicy(cluster, config, logger)
  await sharedPolicy?.exchange()
  const policy = new Policy(catalog.resident, sharedPolicy?.get ?? (() => config().policy))
  const writes = cluster && new HeardWrites(cluster, catalog.resident)
  const lookup = new Lookup(catalog, policy, {
    cachedRecords: config().store.cachedRecords,
    freshness: writes,
    publicOnly: () => config().find.publicAddressesOnly
  })
  const finder = createFinder(catalog, policy, lookup)
  const chains = createChains(catalog, policy, lookup)
  const feed = store.shared && new IndexFeed(catalog, store.shared, policy)
  const servers = await startServers({ finder, chains, diagnosis: createDiagnosis(catalog, policy), feed, config, logger })
  liveConfig.onReload(() => servers.configChanged())

  let indexer: Indexer
  try {
    dropEarlyThread()
    // On a disk that takes no writes the node starts all the same.
    const opening = unlessFaulty(store, async () => store.finishOpening?.()).catch(() => {})
    const [{ startIndexer }] = await Promise.all([import('./indexer.js'), opening])
    const ownPorts = (): OwnPort[] => [...servers.listeners.values()].map(({ host, port }) => ({ host, port }))
    indexer = await startIndexer(
      { path, liveConfig, overrides, logger, catalog, policy, sharedPolicy, writes, ownPorts, memoryShortage },
      onStop
    )
    await servers.startRest(indexer)
  } finally {
    // After the indexer's steps, so that the servers close before the parts that they call.
    onStop(() => servers.close())
  }
  indexer.begin()
  const { id, ingest, admin, events, p2pAddresses } = indexer
  const addresses = { ...urlsOf(servers, 'url'), p2p: p2pAddresses() }
  return { id, addresses, localAddresses: urlsOf(servers, 'localUrl'), finder, ingest, admin, events }
}
