import type { IncomingMessage } from 'node:http'
import { announcedAddresses, decodeAnnounce } from '../../protocol/ipni/announce.js'
import { verifyPeerRecord } from '../../protocol/peer/peer-record.js'
import { announceScope } from '../../transport/serve/forwarded.js'
import { HttpError, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import type { IndexerDependencies } from '../servers.js'

/** Of an announce that a rate limit has refused. Every real announce fits, and refusing stays cheap. */
const REFUSED_LIMIT = { bytes: 8192, key: 'rates.announces' }

export function announceRoutes({ ingest, config, bodies, relay }: IndexerDependencies): Routes {
  async function announce(call: Call): Promise<void> {
    const message = decodeAnnounce(await bodies.read(call.request))
    const { publisher, addresses } = announcedAddresses(message, config().limits)
    if (publisher === undefined) throw new HttpError(400, 'the announce needs an address that ends in /p2p/<publisher>')
    const scope = await announceScope(call.request)
    await ingest.announce({ publisher, cid: message.cid, addresses, signed: false, scope })
    call.empty(204)
    relay?.(message)
  }

  async function register(call: Call): Promise<void> {
    await ingest.register(await verifyPeerRecord(await bodies.read(call.request)))
    call.empty(200)
  }

  return {
    '/announce': { PUT: announce, POST: announce },
    '/ingest/announce': { PUT: announce, POST: announce },
    '/register': { POST: register }
  }
}

/** Publishers do not announce again after a 429, so ingest is told of it, and reads a known publisher's head soon. Never rejects. */
export async function noteRefusedAnnounce(
  { ingest, config, bodies }: IndexerDependencies,
  request: IncomingMessage,
  path: string
): Promise<void> {
  if (path !== '/announce' && path !== '/ingest/announce') return
  try {
    const message = decodeAnnounce(await bodies.read(request, REFUSED_LIMIT))
    const { publisher, addresses } = announcedAddresses(message, config().limits)
    // The scope may take a DNS query, which a stranger is not worth.
    if (publisher === undefined || !ingest.publisherStatus(publisher)) return
    ingest.announceLater({ publisher, cid: message.cid, addresses, signed: false, scope: await announceScope(request) })
  } catch {
    // The answer is the 429 in any case.
  }
}
