/** The second stage of a start: every part that lookups do not need. start.ts loads it while the find server already answers. */
import '../polyfills.js'
import { EventEmitter } from 'node:events'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { addAliases, distrustAliases } from '../catalog/contexts/add-aliases.js'
import type { Catalog } from '../catalog/catalog.js'
import { keys } from '../catalog/records/records.js'
import { initFolder } from '../config/folder.js'
import type { Overrides } from '../config/overrides.js'
import { codeOf, messageOf } from '../errors.js'
import type { IndexerStage } from '../http/servers.js'
import { createFetcher } from '../ingest/fetch/workers/create-fetcher.js'
import { startFollowing } from '../ingest/follow/following.js'
import { RemoteLists } from '../ingest/follow/remote-lists.js'
import { Ingester } from '../ingest/intake/ingester.js'
import { SINGLE_NODE } from '../ingest/sync/ownership.js'
import type { NodeEvents } from '../ingest/types.js'
import type { Logger } from '../log.js'
import { type Admin, createAdmin } from '../admin/admin.js'
import { Readiness } from '../admin/readiness.js'
import { SnapshotFolder } from '../maintenance/clone/snapshots.js'
import { DiskWatch } from '../maintenance/disk-watch.js'
import { startRepairs } from '../maintenance/repair/repairer.js'
import { followCluster } from '../cluster/follow-cluster.js'
import type { HeardWrites } from '../cluster/heard-writes.js'
import { Leases } from '../cluster/leases.js'
import { omitsAliases, type SharedPolicy } from '../cluster/shared-policy.js'
import { repeat } from '../util/repeat.js'
import { Mirrors } from '../mirror/mirrors.js'
import { joinGossip } from '../p2p/gossip.js'
import { createHost } from '../p2p/host.js'
import { signerOf } from '../protocol/peer/keys.js'
import type { Policy } from '../policy/policy.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { createTransport } from '../transport/create.js'
import type { OwnPort } from '../transport/dial/guard.js'
import type { LiveConfig } from './live-config.js'

const ALIASES_RETRY_MS = 5000
const READINESS_MS = 500

export type OnStop = (step: () => unknown) => void

/** What start.ts has made for lookups. */
interface Dependencies {
  path?: string
  logger: Logger
  liveConfig: LiveConfig
  overrides: Overrides
  catalog: Catalog
  policy: Policy
  /** In a cluster, which publishers the other nodes have written. */
  writes?: HeardWrites
  sharedPolicy?: SharedPolicy
  /** Where the node's own servers listen. No publisher is dialed there. */
  ownPorts: () => readonly OwnPort[]
  memoryShortage?: () => number
}

export interface Indexer extends IndexerStage {
  id: string
  p2pAddresses: () => string[]
  /** Begins the syncs and the following, once all servers listen. */
  begin: () => void
}

export async function startIndexer(dependencies: Dependencies, onStop: OnStop): Promise<Indexer> {
  const { path, logger, liveConfig, overrides, catalog, policy, sharedPolicy, writes, ownPorts, memoryShortage } = dependencies
  const { store, recordStore, resident } = catalog
  const config = liveConfig.get
  const events = new EventEmitter<NodeEvents>().setMaxListeners(0)
  const privateKey = path === undefined ? await generateKeyPair('Ed25519') : (await initFolder(path)).privateKey
  const id = signerOf(privateKey).peer
  const disk = new DiskWatch(path, () => (config().store.location === 'level' ? config().store.minFreeDisk : 0), logger)
  await disk.start()
  onStop(() => disk.stop())
  const snapshots = new SnapshotFolder({ path, catalog, disk, config, logger })
  await snapshots.start()
  onStop(() => snapshots.stop())

  const anyOmitsAliases = (): boolean => omitsAliases(config()) || sharedPolicy?.otherOmitsAliases === true
  const needsAliases = (): boolean => config().find.readerPrivacy && !anyOmitsAliases() && !resident.setting(keys.aliased())
  if (anyOmitsAliases()) await distrustAliases(catalog)
  /** Does not wait for work that a faulty store holds up. That work ends as the store closes. */
  const onStopUnlessStuck: OnStop = (step) =>
    onStop(() => {
      const stopping = Promise.allSettled([step()])
      return unlessFaulty(store, () => stopping).catch(() => {})
    })
  onStopUnlessStuck(
    repeat('hashing the index for reader privacy', ALIASES_RETRY_MS, logger, async (signal) => {
      if (anyOmitsAliases()) await distrustAliases(catalog)
      else if (needsAliases() && !disk.shortage) await addAliases(catalog, anyOmitsAliases, signal)
    })
  )
  const trouble = (): string | undefined => store.fault() ?? disk.shortage

  const { p2p } = config().listen
  const listen = p2p === 'none' ? [] : p2p.split(',').map((address) => address.trim())
  const host = await createHost({ privateKey, listen, config: config().p2p, logger })
  onStop(() => host.stop())
  const whyHeld = (): string | undefined => held() && (trouble() ?? 'the indexer is frozen, or hashes its index for reader privacy')
  const fetcher = createFetcher({ host, config, ownPorts })
  onStop(() => fetcher.close())
  const mirror: Mirrors = new Mirrors({
    path,
    catalog,
    policy,
    host,
    fetcher,
    events,
    config,
    logger,
    ownPorts,
    ingester: () => ingester,
    admin: () => admin,
    held: whyHeld
  })
  const lists = new RemoteLists(createTransport({ host, limits: () => config().limits, ownPorts }), config, recordStore.clock)
  onStop(() => lists.close())
  const held = (): 'all' | 'entries' | undefined =>
    trouble() ? 'all' : resident.setting(keys.frozen()) || needsAliases() ? 'entries' : undefined
  const leases = store.cluster && new Leases(store.cluster, catalog, logger)
  const ownership = leases ?? SINGLE_NODE
  const ingester = new Ingester({
    catalog,
    policy,
    ownership,
    fetcher: mirror.fetcher(),
    lists,
    events,
    logger,
    config,
    held,
    memoryShortage
  })
  const onPolicy = (): void => ingester.queue.policyChanged()
  onStopUnlessStuck(() => Promise.all([ingester.stop(), mirror.stop()]))
  await mirror.start()
  if (writes && sharedPolicy && leases) onStopUnlessStuck(followCluster(writes, sharedPolicy, leases, ingester, onPolicy))

  const gossip = joinGossip({
    host,
    topics: config().ingest.enabled ? config().p2p.topics : [],
    limits: () => config().limits,
    isAllowed: (peer) => policy.isAllowed(peer),
    onAnnounce: (announcement) => void ingester.announce(announcement).catch(warning(logger, 'a gossiped announce was not taken')),
    logger
  })
  onStop(() => gossip.stop())

  const p2pAddresses = (): string[] => host.getMultiaddrs().map(String)
  let following: ReturnType<typeof startFollowing> | undefined
  const isImporting = (): boolean => (mirror.status().import?.stage ?? 'ended') !== 'ended'
  const readiness = new Readiness({ catalog, ingester, config, followed: () => following?.followed() ?? [], isImporting })
  const admin: Admin = createAdmin({
    readiness,
    config: sharedPolicy ? () => ({ ...config(), policy: sharedPolicy.get() }) : config,
    path,
    catalog,
    policy,
    ingester,
    onPolicy,
    overrides,
    status: () => ({
      id,
      paused: trouble() ?? (needsAliases() ? 'the index is being hashed for reader privacy' : undefined),
      diskUsage: disk.usage,
      p2p: { addresses: p2pAddresses(), peers: host.getPeers().length }
    }),
    reloadConfig: () =>
      liveConfig.reload((next) => {
        const commitMirror = mirror.prepare(next)
        return () => {
          onPolicy()
          return Promise.all([disk.check(), commitMirror()])
        }
      })
  })
  return {
    id,
    ingest: ingester,
    admin,
    snapshots,
    mirror,
    p2pAddresses,
    events,
    relay: config().p2p.relayAnnounces
      ? (message) => void gossip.relay(message).catch(warning(logger, 'an announce was not relayed'))
      : undefined,
    begin() {
      ingester.queue.start()
      const mayWrite = (): boolean => config().ingest.enabled && !trouble()
      onStopUnlessStuck(startRepairs({ catalog, logger, mayWrite, sync: ingester.runners }))
      following = startFollowing({ ingest: ingester, replicate: (told) => admin.replicate(told), config, logger, clock: recordStore.clock })
      onStop(() => following?.stop())
      onStop(repeat('judging readiness', READINESS_MS, logger, (signal) => readiness.update(signal)))
    }
  }
}

/** Logs a failure that has no caller to reject. */
function warning(logger: Logger, what: string): (error: unknown) => void {
  return (error) => logger.warn({ code: codeOf(error), error: messageOf(error) }, what)
}
