/** An advertisement's status. The find server has these routes too, as Curio asks one base URL for them and for `/providers`. */
import type { CID } from 'multiformats/cid'
import { z } from 'zod'
import { duration } from '../../config/values.js'
import { shownAdvertisement } from '../../find/shown-status.js'
import { parseCid } from '../../protocol/ipld/content-id.js'
import type { Scope } from '../../scope.js'
import type { AdvertisementStatus } from '../../status/types.js'
import { requireJson } from '../accept.js'
import { cidOf } from '../parameters.js'
import { type Call, HttpError, timestamp } from '../reply.js'
import type { Routes } from '../router.js'
import type { IndexerDependencies } from '../servers.js'
import { Waiters } from './waiters.js'

const BATCH_SIZE = 128

const batchShape = z.object({ Ads: z.array(z.string()).min(1) })

/** The CID of content is refused, as `Indexed: false` would read as if that content were not indexed. */
const NOT_AN_ADVERTISEMENT = 'not the CID of an advertisement, which is dag-json or dag-cbor; look content up at /cid/<cid>'

const [DAG_JSON, DAG_CBOR] = [0x0129, 0x71]
const mayBeAdvertisement = ({ code }: CID): boolean => code === DAG_JSON || code === DAG_CBOR

/** Milliseconds. */
function waitOf(call: Call): number {
  const text = call.query().get('wait')
  if (!text || /^0(ms|s|m|h)?$/.test(text)) return 0
  const { data, error } = duration.safeParse(text)
  if (error) throw new HttpError(400, 'wait must be a duration with its unit, such as 30s')
  return data
}

function statusJson(cid: CID, status: AdvertisementStatus, scope: Scope): object {
  const { state, reason, indexedTime, skippedTime } = shownAdvertisement(status, scope)
  return {
    Ad: cid.toString(),
    Indexed: state === 'indexed',
    State: state,
    Reason: reason,
    SkipReason: state === 'skipped' ? reason : undefined,
    IndexedTime: timestamp(indexedTime),
    SkippedTime: timestamp(skippedTime)
  }
}

export function advertisementRoutes(given: IndexerDependencies): Routes {
  const { ingest, bodies } = given
  const waiters = new Waiters(given)

  /** `Ad` is spelled as it was asked, so that the client can match the answers up. */
  async function batchItem(text: string, scope: Scope): Promise<object> {
    const cid = parseCid(text)
    if (cid && mayBeAdvertisement(cid)) return { ...statusJson(cid, await ingest.advertisementStatus(cid), scope), Ad: text }
    return { Ad: text, Indexed: false, Error: cid ? NOT_AN_ADVERTISEMENT : 'not a CID' }
  }

  return {
    '/sync/status/ad/{cid}': {
      async GET(call) {
        requireJson(call)
        const cid = cidOf(call.parameter)
        if (!mayBeAdvertisement(cid)) throw new HttpError(400, `that is ${NOT_AN_ADVERTISEMENT}`)
        const { scope } = call
        call.json(statusJson(cid, await waiters.status(call, cid, waitOf(call)), scope))
      }
    },
    '/sync/status/ad': {
      async POST(call) {
        requireJson(call)
        const { Ads } = await bodies.json(call.request, batchShape, '{"Ads":["<cid>"]}')
        if (Ads.length > BATCH_SIZE) throw new HttpError(400, `a batch holds at most ${BATCH_SIZE} advertisements, not ${Ads.length}`)
        call.json({ Statuses: await Promise.all(Ads.map((text) => batchItem(text, call.scope))) })
      }
    }
  }
}
