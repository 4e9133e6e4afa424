/**
 * Starts a node, and stops its parts in the opposite order. Loading modules is most of a start, and libp2p most of that.
 * So this file imports only what lookups need, and loads indexer.ts once the find server answers.
 */
import '../polyfills.js'
import { EventEmitter } from 'node:events'
import { existsSync } from 'node:fs'
import { closeCatalog, openCatalog } from '../catalog/catalog.js'
import { identityFile, initFolder } from '../config/folder.js'
import type { Config } from '../config/schema.js'
import { socketAddress } from '../config/socket-address.js'
import { IpnidError } from '../errors.js'
import { createChains } from '../find/chains.js'
import { createFinder } from '../find/finder.js'
import { Lookup } from '../find/lookup.js'
import { type Servers, startServers } from '../http/servers.js'
import type { Assembled, OnStop } from './indexer.js'
import type { Logger } from '../log.js'
import { Policy } from '../policy/policy.js'
import { portOf } from '../protocol/address/url.js'
import type { NodeEvents } from '../ingest/types.js'
import type { Services } from './services.js'
import { createDiagnosis } from '../status/diagnosis.js'
import { openStore } from '../store/open.js'
import type { OwnPort } from '../transport/dial/guard.js'

/** Only an answer of many lines costs more to join again than to keep. */
const KEPT_ANSWER_LINES = 16

interface NodeOptions {
  /** The data folder. Only a node with the memory store can do without one. */
  path?: string
  loadConfig: () => Promise<Config>
  logger: Logger
}

export interface RunningNode {
  id: string
  addresses: Servers['addresses'] & { p2p: string[] }
  localAddresses: Servers['localAddresses']
  services: Services & Pick<Assembled, 'ingest'>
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
    return { ...(await startParts(options, (step) => steps.push(step))), stopping: controller.signal, stop: () => (stopped ??= unwind()) }
  } catch (error) {
    await unwind().catch(() => {})
    throw error
  }
}

async function startParts({ path, loadConfig, logger }: NodeOptions, onStop: OnStop): Promise<Omit<RunningNode, 'stop' | 'stopping'>> {
  let current = await loadConfig()
  const config = (): Config => current
  const setConfig = (next: Config): void => void (current = next)
  if (path !== undefined && !existsSync(identityFile(path))) await initFolder(path)
  const events = new EventEmitter<NodeEvents>().setMaxListeners(0)

  const catalog = await openCatalog(await openStore(path ?? '', current.store, logger, current.cql))
  onStop(() => closeCatalog(catalog))
  const policy = new Policy(catalog.resident, () => current.policy)
  const { cachedRecords } = current.store
  const lookup = new Lookup(catalog, policy, {
    cachedRecords,
    answers: { records: cachedRecords, minRecords: KEPT_ANSWER_LINES },
    publicOnly: () => config().find.publicAddressesOnly
  })

  let ports: OwnPort[] = []
  const ownPorts = (): OwnPort[] => ports
  let assembled: Assembled | undefined
  function rest(): Assembled {
    if (!assembled) throw new IpnidError('ERR_STARTING', 'the indexer is starting, and answers only lookups so far')
    return assembled
  }
  const services = {
    finder: createFinder(catalog, policy, lookup),
    chains: createChains(catalog, policy, lookup),
    diagnosis: createDiagnosis(catalog, policy),
    events,
    get ingest() {
      return rest().ingest
    },
    get admin() {
      return rest().admin
    },
    get snapshots() {
      return rest().snapshots
    },
    get mirror() {
      return rest().mirror
    }
  }
  const servers = await startServers({
    services,
    config,
    logger,
    onAnnounce: (message) => rest().onAnnounce?.(message),
    async afterFinder() {
      const { assemble } = await import('./indexer.js')
      assembled = await assemble({ path, logger, config, loadConfig, setConfig, catalog, policy, lookup, events, ownPorts }, onStop)
    }
  })
  onStop(() => servers.close())
  ports = Object.entries(servers.localAddresses).map(([name, url]) => ({
    host: socketAddress(current.listen[name as keyof Config['listen']])?.host ?? '',
    port: portOf(new URL(url))
  }))
  const { id, p2pAddresses, begin } = rest()
  begin()
  return { id, addresses: { ...servers.addresses, p2p: p2pAddresses() }, localAddresses: servers.localAddresses, services }
}
