/** The one place that wires the parts, starts them, and stops them in the opposite order. */
import './polyfills.js'
import { EventEmitter } from 'node:events'
import { addAliases } from './catalog/add-aliases.js'
import { closeCatalog, openCatalog } from './catalog/catalog.js'
import { keys } from './catalog/records.js'
import { initFolder } from './config/folder.js'
import type { Config } from './config/schema.js'
import { codeOf, IpnidError, messageOf } from './errors.js'
import { createFinder } from './find/finder.js'
import { Lookup } from './find/lookup.js'
import { type Servers, startServers } from './http/servers.js'
import { Decoder } from './ingest/workers/decoder.js'
import { startFollowing } from './ingest/follow.js'
import { Ingester } from './ingest/ingester.js'
import { Backpressure } from './ingest/entries/backpressure.js'
import { Verifier } from './ingest/workers/verifier.js'
import type { Logger } from './log.js'
import { createAdmin } from './admin/admin.js'
import { DiskWatch } from './maintenance/disk-watch.js'
import { followCluster } from './ingest/sync/follow-cluster.js'
import { reloaded } from './admin/live-config.js'
import { repeat } from './util/repeat.js'
import { joinGossip } from './p2p/gossip.js'
import { createHost } from './p2p/host.js'
import { signerOf } from './protocol/keys.js'
import { Policy } from './policy/policy.js'
import type { NodeEvents, Services } from './services.js'
import { openStore } from './store/open.js'
import { unlessFaulty } from './store/unless-faulty.js'
import { createTransport } from './transport/create.js'

/** Only an answer of many lines costs more to join again than to keep. */
const KEPT_ANSWER_LINES = 16
const ALIASES_RETRY_MS = 5000

interface NodeOptions {
  path: string
  loadConfig: () => Promise<Config>
  logger: Logger
}

export interface RunningNode {
  id: string
  addresses: Servers['addresses'] & { p2p: string[] }
  services: Services & { ingest: Ingester }
  /** Aborts as the node begins to stop. */
  stopping: AbortSignal
  stop: () => Promise<void>
}

type OnStop = (step: () => unknown) => void

/** A start that fails leaves nothing running. */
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
    return { ...(await assemble(options, (step) => steps.push(step))), stopping: controller.signal, stop: () => (stopped ??= unwind()) }
  } catch (error) {
    await unwind().catch(() => {})
    throw error
  }
}

async function assemble({ path, loadConfig, logger }: NodeOptions, onStop: OnStop): Promise<Omit<RunningNode, 'stop' | 'stopping'>> {
  let current = await loadConfig()
  const config = (): Config => current
  const { privateKey } = await initFolder(path)
  const id = signerOf(privateKey).peer
  const events = new EventEmitter<NodeEvents>().setMaxListeners(0)

  const catalog = await openCatalog(await openStore(path, current.store, logger, current.cql))
  onStop(() => closeCatalog(catalog))
  const { store, recordStore, directory } = catalog
  const policy = new Policy(directory, () => current.policy)
  const { cachedRecords } = current.store
  const lookup = new Lookup(catalog, policy, { cachedRecords, answers: { records: cachedRecords, minRecords: KEPT_ANSWER_LINES } })
  const disk = new DiskWatch(path, () => (current.store.location === 'level' ? current.store.minFreeDisk : 0), logger)
  await disk.start()
  onStop(() => disk.stop())

  const needsAliases = (): boolean => current.find.readerPrivacy && !directory.setting(keys.aliased())
  if (!current.find.readerPrivacy && current.ingest.enabled && directory.setting(keys.aliased())) {
    recordStore.commit('', [{ key: keys.aliased(), value: undefined }])
    await recordStore.flushed('')
  }
  /** For work that may be waiting for a faulty store. It then ends as the store closes. */
  const onStopUnlessStuck: OnStop = (step) =>
    onStop(() => {
      const stopping = Promise.allSettled([step()])
      return unlessFaulty(store, () => stopping).catch(() => {})
    })
  onStopUnlessStuck(
    repeat('hashing the index for reader privacy', ALIASES_RETRY_MS, logger, async (signal) => {
      if (needsAliases() && !disk.shortage) await addAliases(catalog, signal)
    })
  )
  const trouble = (): string | undefined => store.fault() ?? disk.shortage

  const listen = current.listen.p2p === 'none' ? [] : current.listen.p2p.split(',').map((address) => address.trim())
  const host = await createHost({ privateKey, listen, config: current.p2p, logger })
  onStop(() => host.stop())
  const transport = createTransport({ host, limits: () => current.limits })
  onStop(() => transport.close())
  const decoder = new Decoder(current.ingest.workers)
  onStop(() => decoder.close())
  const verifier = new Verifier(decoder, () => current.limits)
  const backpressure = new Backpressure(() => current.limits.bytesInFlight / 4)
  const held = (): 'all' | 'entries' | undefined =>
    trouble() ? 'all' : directory.setting(keys.frozen()) || needsAliases() ? 'entries' : undefined
  const ingester = new Ingester({ catalog, policy, transport, decoder, verifier, backpressure, events, logger, config, held })
  const onPolicy = (): void => {
    lookup.invalidate()
    ingester.scheduler.policyChanged()
  }
  onStopUnlessStuck(() => ingester.scheduler.stop())
  if (store.cluster) onStopUnlessStuck(followCluster(store.cluster, catalog, ingester, onPolicy, logger))

  const gossip = joinGossip({
    host,
    topics: current.ingest.enabled ? current.p2p.topics : [],
    limits: () => current.limits,
    isAllowed: (peer) => policy.isAllowed(peer),
    onAnnounce: (announcement) => void ingester.announce(announcement).catch(unheard(logger, 'a gossiped announce was not taken')),
    logger
  })
  onStop(() => gossip.stop())

  const p2pAddresses = (): string[] => host.getMultiaddrs().map(String)
  const admin = createAdmin({
    catalog,
    policy,
    ingester,
    onPolicy,
    status: () => ({
      id,
      paused: trouble() ?? (needsAliases() ? 'the index is being hashed for reader privacy' : undefined),
      diskUsage: disk.usage,
      p2p: { addresses: p2pAddresses(), peers: host.getPeers().length }
    }),
    async reloadConfig() {
      const { config: next, ...changes } = reloaded(current, await loadConfig())
      current = next
      await disk.check()
      onPolicy()
      return changes
    }
  })
  const services = { finder: createFinder(catalog, policy, lookup), ingest: ingester, admin, events }
  const servers = await startServers({
    services,
    config,
    logger,
    onAnnounce: current.p2p.relayAnnounces
      ? (message) => void gossip.relay(message).catch(unheard(logger, 'an announce was not relayed'))
      : undefined
  })
  onStop(() => servers.close())

  ingester.scheduler.start()
  const following = startFollowing({ ingest: ingester, config, logger })
  onStop(() => following.stop())
  return { id, addresses: { ...servers.addresses, p2p: p2pAddresses() }, services }
}

/** For a failure that has no caller to tell. */
function unheard(logger: Logger, what: string): (error: unknown) => void {
  return (error) => logger.warn({ code: codeOf(error), error: messageOf(error) }, what)
}
