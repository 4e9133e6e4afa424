/** The node's HTTP servers. They start in two stages, as the node does: the find server's lookups, and then all the rest. */
import type { EventEmitter } from 'node:events'
import type { RequestListener } from 'node:http'
import type { Admin } from '../admin/admin.js'
import type { Config } from '../config/schema.js'
import { socketAddress } from '../config/socket-address.js'
import { IpnidError } from '../errors.js'
import type { IndexFeed } from '../find/threads/index-feed.js'
import type { Chains, Finder } from '../find/types.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { NodeEvents } from '../ingest/types.js'
import type { Logger } from '../log.js'
import type { SnapshotFolder } from '../maintenance/clone/snapshots.js'
import { Activity } from '../metrics/activity.js'
import { RequestMetrics } from '../metrics/requests.js'
import type { Mirrors } from '../mirror/mirrors.js'
import type { AnnounceMessage } from '../protocol/ipni/announce.js'
import type { Diagnosis } from '../status/types.js'
import type { Certificate } from '../tls/certificate.js'
import { adminGuard } from './admin/guard.js'
import { Bodies } from './bodies.js'
import { chainRoutes } from './find/chains.js'
import { expressLookups, type ShortFind } from './find/express.js'
import { lookupRoutes } from './find/lookup.js'
import { privacyRoutes } from './find/privacy.js'
import { providerRoutes } from './find/providers.js'
import { routingRoutes } from './find/routing.js'
import { healthRoute } from './health.js'
import { listen, type Listener, type ListenOptions } from './listener.js'
import { Gate } from './rate-limits/gate.js'
import { Limiter } from './rate-limits/limiter.js'
import { createRouter, type RouterOptions, type Routes } from './router.js'
import { LookupThreads } from './threads/lookup-threads.js'

export type ServerName = 'finder' | 'ingest' | 'admin' | 'carMirror'

/** What the first stage of a start has made. */
interface LookupStage {
  finder: Finder
  chains: Chains
  diagnosis: Diagnosis
  /** Of a store that other threads can read. */
  feed?: IndexFeed
  /** Asked at every request, so that a reload takes effect. */
  config: () => Config
  logger: Logger
}

/** What the second stage adds. */
export interface IndexerStage {
  ingest: Ingester
  admin: Admin
  snapshots: SnapshotFolder
  mirror: Mirrors
  events: EventEmitter<NodeEvents>
  /** Passes an announce that came over HTTP on to the gossip. */
  relay?: (message: AnnounceMessage) => void
}

/** `signal` aborts when the servers close. */
export type FindDependencies = LookupStage & { metrics: RequestMetrics; bodies: Bodies; gate: Gate; signal: AbortSignal }
export type IndexerDependencies = FindDependencies &
  IndexerStage & { activity: Activity; listeners: Servers['listeners']; certificate?: Certificate }

export interface Servers {
  /** Those that `listen` names, and that have started. */
  listeners: ReadonlyMap<ServerName, Listener>
  /** Gives the find server its other routes, and starts the other servers. If it rejects, the caller must `close`. */
  startRest(stage: IndexerStage): Promise<void>
  /** Call it when the configuration has been replaced. */
  configChanged(): void
  /** Gives the requests at work a second to finish. */
  close: () => Promise<void>
}

/** The routes that the find server answers from the first stage of a start on. */
export function findRoutes(given: FindDependencies): Routes {
  return {
    ...lookupRoutes(given),
    ...providerRoutes(given),
    ...chainRoutes(given),
    ...routingRoutes(given),
    ...privacyRoutes(given),
    ...healthRoute(given)
  }
}

function starting(): never {
  throw new IpnidError('ERR_STARTING', 'the indexer is starting, and answers only lookups so far')
}

/** Starts the find server. Until `startRest` it answers 503 to all that is no lookup. */
export async function startServers(first: LookupStage): Promise<Servers> {
  const { config, logger, feed, finder } = first
  const usesTls = Object.values(config().listen).some((address) => socketAddress(address)?.tls)
  if (!usesTls && config().tls.certFile) logger.warn({}, 'the TLS certificate is not used: no listen address ends in /https or /tls/http')
  const certificate = usesTls ? await (await import('../tls/certificate.js')).Certificate.open(() => config().tls, logger) : undefined
  const listeners = new Map<ServerName, Listener>()
  const closing = new AbortController()
  const metrics = new RequestMetrics()
  const limiter = new Limiter(config, logger, (kind) => metrics.refused(kind))
  const gate = new Gate(limiter)
  // HTTP/2 streams cannot be relayed one by one, so a find server with TLS stays on this thread.
  const isPlain = socketAddress(config().listen.finder)?.tls === undefined
  const threads = feed && isPlain ? new LookupThreads({ feed, config, gate, allowances: limiter.allowances, metrics, logger }) : undefined
  const find: ShortFind = (multihash, scope) => finder.find(multihash, scope, true)
  const forFind: FindDependencies = { ...first, metrics, bodies: new Bodies(config), gate, signal: closing.signal }

  function routerOf(name: ServerName, routes: Routes, admits: RouterOptions['admits'] = gate.admits.bind(gate)): RequestListener {
    const { unreadItems } = config().memory
    return createRouter({ routes, isPublic: name !== 'admin', admits, unreadItems, logger, onFailure: () => metrics.failed[name]++ })
  }

  async function start(name: ServerName, onRequest: RequestListener, lookups?: Pick<ListenOptions, 'express' | 'threads'>): Promise<void> {
    const address = socketAddress(config().listen[name])
    if (address === undefined) return
    const limits = (): Config['http'] => config().http
    listeners.set(name, await listen({ name, address, certificate: address.tls && certificate, onRequest, ...lookups, limits, logger }))
  }

  async function startRest(stage: IndexerStage): Promise<void> {
    const { indexerRoutes } = await import('./indexer-routes.js')
    const { noteRefusedAnnounce } = await import('./ingest/announces.js')
    const given = { ...forFind, ...stage, listeners, certificate, activity: new Activity(stage.ingest, stage.events, closing.signal) }
    const routes = indexerRoutes(given)
    findRouter = routerOf('finder', { ...firstRoutes, ...routes.finder })
    const admitsToIngest: RouterOptions['admits'] = (call, path) =>
      gate.admits(call, path, () => noteRefusedAnnounce(given, call.request, path))
    await start('ingest', routerOf('ingest', routes.ingest, admitsToIngest))
    const admin = socketAddress(config().listen.admin)
    if (admin) await start('admin', routerOf('admin', routes.admin, adminGuard(admin.host, config, admin.tls && certificate)))
    await start('carMirror', routerOf('carMirror', routes.carMirror))
    await threads?.allListening
  }

  async function close(): Promise<void> {
    closing.abort()
    certificate?.close()
    await Promise.all([...listeners.values()].map((listener) => listener.close()))
  }

  const firstRoutes = findRoutes(forFind)
  let findRouter = routerOf('finder', { ...firstRoutes, '/{path}': { OPTIONS: starting, other: starting } })
  try {
    const express = threads ? undefined : gate.express(expressLookups(find, config, metrics))
    await start('finder', (request, response) => findRouter(request, response), { express, threads })
  } catch (error) {
    await close()
    throw error
  }
  return { listeners, startRest, configChanged: () => threads?.configChanged(), close }
}

/** The servers' URLs, which work on this machine and have no trailing slash. */
export function urlsOf({ listeners }: Servers, kind: 'url' | 'localUrl'): Partial<Record<ServerName, string>> {
  return Object.fromEntries([...listeners].map(([name, listener]) => [name, listener[kind]]))
}
