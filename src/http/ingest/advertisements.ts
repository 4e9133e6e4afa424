import type { CID } from 'multiformats/cid'
import { z } from 'zod'
import { parseCid } from '../../protocol/content-id.js'
import type { RouteParts } from '../route-parts.js'
import { requireJson } from '../accept.js'
import { cidOf } from '../parameters.js'
import { HttpError, timestamp } from '../reply.js'
import type { Routes } from '../router.js'

const BATCH_SIZE = 128

const batchShape = z.object({ Ads: z.array(z.string()).min(1) })

export function advertisementRoutes({ services: { ingest }, bodies }: RouteParts): Routes {
  async function statusOf(cid: CID): Promise<object> {
    const { state, reason, indexedTime } = await ingest.advertisementStatus(cid)
    return { Ad: cid.toString(), Indexed: state === 'indexed', State: state, Reason: reason, IndexedTime: timestamp(indexedTime) }
  }

  /** `Ad` is spelled as it was asked, so that the client can match the answers up. */
  async function batchItem(text: string): Promise<object> {
    const cid = parseCid(text)
    return cid ? { ...(await statusOf(cid)), Ad: text } : { Ad: text, Indexed: false, Error: 'not a CID' }
  }

  return {
    '/sync/status/ad/{cid}': {
      async GET(call) {
        requireJson(call)
        call.json(await statusOf(cidOf(call.parameter)))
      }
    },
    '/sync/status/ad': {
      async POST(call) {
        requireJson(call)
        const { Ads } = await bodies.json(call.request, batchShape, '{"Ads":["<cid>"]}')
        if (Ads.length > BATCH_SIZE) throw new HttpError(400, `a batch holds at most ${BATCH_SIZE} advertisements, not ${Ads.length}`)
        call.json({ Statuses: await Promise.all(Ads.map(batchItem)) })
      }
    }
  }
}
