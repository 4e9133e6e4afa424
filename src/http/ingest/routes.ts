import { announcedAddresses, decodeAnnounce } from '../../protocol/ipni/announce.js'
import { verifyPeerRecord } from '../../protocol/peer/peer-record.js'
import { announceScope } from '../../transport/serve/forwarded.js'
import type { RouteDependencies } from '../route-dependencies.js'
import { healthRoute } from '../health.js'
import { HttpError, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import { advertisementRoutes } from './advertisements.js'
import { syncStatusRoutes } from './sync-status.js'

export function ingestRoutes(parts: RouteDependencies): Routes {
  const {
    services: { ingest },
    config,
    bodies,
    onAnnounce
  } = parts

  async function announce(call: Call): Promise<void> {
    const message = decodeAnnounce(await bodies.read(call.request))
    const { publisher, addresses } = announcedAddresses(message, config().limits)
    if (publisher === undefined) throw new HttpError(400, 'the announce needs an address that ends in /p2p/<publisher>')
    const scope = await announceScope(call.request)
    await ingest.announce({ publisher, cid: message.cid, addresses, signed: false, scope })
    call.empty(204)
    onAnnounce?.(message)
  }

  async function register(call: Call): Promise<void> {
    await ingest.register(await verifyPeerRecord(await bodies.read(call.request)))
    call.empty(200)
  }

  return {
    '/announce': { PUT: announce, POST: announce },
    '/ingest/announce': { PUT: announce, POST: announce },
    '/register': { POST: register },
    ...syncStatusRoutes(parts),
    ...advertisementRoutes(parts),
    ...healthRoute(parts)
  }
}
