import { announcedAddresses, decodeAnnounce } from '../../protocol/ipni/announce.js'
import { announceScope } from '../../transport/serve/forwarded.js'
import type { Call } from '../reply.js'
import type { RouteDependencies } from '../route-dependencies.js'

/** Every real announce fits, and refusing stays cheap. */
const LIMIT = { bytes: 8192, key: 'rates.announces' }

/** Publishers do not announce again after a 429, so ingest is told of it, and reads a known publisher's head soon. Never rejects. */
export async function noteRefusedAnnounce({ services, bodies, config }: RouteDependencies, { request }: Call, path: string): Promise<void> {
  if (path !== '/announce' && path !== '/ingest/announce') return
  try {
    const message = decodeAnnounce(await bodies.read(request, LIMIT))
    const { publisher, addresses } = announcedAddresses(message, config().limits)
    // The scope may take a DNS query, which a stranger is not worth.
    if (publisher === undefined || !services.ingest.publisherStatus(publisher)) return
    services.ingest.announceLater({ publisher, cid: message.cid, addresses, signed: false, scope: await announceScope(request) })
  } catch {
    // The answer is the 429 in any case.
  }
}
