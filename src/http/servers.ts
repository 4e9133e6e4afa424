import { socketAddress } from '../config/socket-address.js'
import { Activity } from '../metrics/activity.js'
import { RequestMetrics } from '../metrics/requests.js'
import { Certificate } from '../tls/certificate.js'
import { adminGuard } from './admin/guard.js'
import { Bodies } from './bodies.js'
import type { RouteDependencies, FullRouteDependencies } from './route-dependencies.js'
import { expressLookups } from './find/express.js'
import { findRoutes } from './find/routes.js'
import { listen, type Listener } from './listener.js'
import { Gate } from './rate-limits/gate.js'
import { Limiter } from './rate-limits/limiter.js'
import { noteRefusedAnnounce } from './rate-limits/refused-announce.js'
import { createRouter, type Routes } from './router.js'

/** The find server starts first, and does not wait for the others' modules. */
export const ROUTES = {
  finder: async (parts: RouteDependencies): Promise<Routes> => findRoutes(parts),
  ingest: async (parts: RouteDependencies): Promise<Routes> => (await import('./ingest/routes.js')).ingestRoutes(parts),
  admin: async (parts: FullRouteDependencies): Promise<Routes> => (await import('./admin/routes.js')).adminRoutes(parts),
  carMirror: async (parts: RouteDependencies): Promise<Routes> => (await import('./car-mirror.js')).carMirrorRoutes(parts)
}

type ServerName = keyof typeof ROUTES

export interface Servers {
  /** URLs that work on this machine, without a trailing slash. */
  addresses: Partial<Record<ServerName, string>>
  /** The same by IP address, where `addresses` has the name in a TLS certificate. */
  localAddresses: Partial<Record<ServerName, string>>
  /** Gives the requests at work a second to finish. */
  close(): Promise<void>
}

interface ServersOptions extends Pick<RouteDependencies, 'services' | 'config' | 'logger' | 'onAnnounce'> {
  /** Awaited once the find server listens, and before the others do. Until it resolves, `services` may lack `ingest` and `admin`. */
  afterFinder?: () => Promise<void>
}

/** Starts the servers that `listen` names, and their metrics. If one cannot listen, none is left running. */
export async function startServers(options: ServersOptions): Promise<Servers> {
  const { services, config, logger } = options
  const usesTls = Object.values(config().listen).some((address) => socketAddress(address)?.tls)
  if (!usesTls && config().tls.certFile) logger.warn({}, 'the TLS certificate is not used: no listen address ends in /https or /tls/http')
  const certificate = usesTls ? await Certificate.open(() => config().tls, logger) : undefined
  const listeners = new Map<ServerName, Listener>()
  const closing = new AbortController()
  const { signal } = closing
  const metrics = new RequestMetrics()
  const gate = new Gate(new Limiter(config, logger, (kind) => metrics.requestLimited(kind)))
  const parts: RouteDependencies = {
    ...options,
    signal,
    metrics,
    gate,
    activity: new Activity(services, signal),
    bodies: new Bodies(config)
  }

  async function close(): Promise<void> {
    closing.abort()
    certificate?.close()
    await Promise.all([...listeners.values()].map((listener) => listener.close()))
  }

  async function start(name: ServerName, routes: () => Promise<Routes>): Promise<void> {
    const address = socketAddress(config().listen[name])
    if (address === undefined) return
    const own = address.tls && certificate
    const onRequest = createRouter({
      routes: await routes(),
      isPublic: name !== 'admin',
      guard: name === 'admin' ? adminGuard(address.host, config, own) : undefined,
      gate: name === 'admin' ? undefined : gate,
      onRefused: name === 'ingest' ? (call, path) => noteRefusedAnnounce(parts, call, path) : undefined,
      logger,
      onFailure: () => metrics.requestFailed(name)
    })
    const express = name === 'finder' ? gate.express(expressLookups(parts)) : undefined
    listeners.set(name, await listen({ name, address, certificate: own, onRequest, express, limits: () => config().http, logger }))
  }

  try {
    await start('finder', () => ROUTES.finder(parts))
    await options.afterFinder?.()
    const { startMetrics } = await import('../metrics/metrics.js')
    const full = { ...parts, scrape: startMetrics(services, { requests: metrics, listeners, certificate }, signal) }
    for (const name of ['ingest', 'admin', 'carMirror'] as const) await start(name, () => ROUTES[name](full))
  } catch (error) {
    await close()
    throw error
  }
  const urls = (kind: 'url' | 'localUrl'): Servers['addresses'] =>
    Object.fromEntries([...listeners].map(([name, each]) => [name, each[kind]]))
  return { addresses: urls('url'), localAddresses: urls('localUrl'), close }
}
