/** Lookups of one multihash or of a batch. Answers are joined from text that the records already hold. */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { z } from 'zod'
import { base64 } from '../../protocol/bytes.js'
import { quoted } from '../../protocol/errors.js'
import { isMultihash } from '../../protocol/multihash.js'
import type { ProviderRecord } from '../../find/types.js'
import { multihashOfCid, parseMultihash } from '../../protocol/content-id.js'
import type { RouteParts } from '../route-parts.js'
import { namesNdjson, requireJson } from '../accept.js'
import { framed, HttpError, JSON_TYPE, LINES, NDJSON_TYPE, NO_STORE, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import { hitHeaders, NOTHING_FOUND } from './caching.js'
import { pageOf } from './paging.js'

/** A batch looks up this many at once, then lets other requests in. */
const BATCH_STEP = 64
/** Room in a batch's body for one multihash. */
const BATCH_ITEM_BYTES = 256

const batchShape = z.object({ Multihashes: z.array(z.string()).min(1) })

type Result = [multihash: Uint8Array, records: readonly ProviderRecord[]]

const jsonOf = (record: ProviderRecord): string => record.json
export const answerOpening = (multihash: Uint8Array): string => `{"Multihash":"${base64(multihash)}","ProviderResults":[`

function* batchAnswer(results: Result[]): Iterable<string> {
  yield '{"MultihashResults":['
  for (const [index, [multihash, records]] of results.entries())
    yield* framed([(index > 0 ? ',' : '') + answerOpening(multihash), ',', ']}'], records, jsonOf)
  yield ']}'
}

function batchItem(text: string, index: number): Uint8Array {
  const bytes = Buffer.from(text, 'base64')
  if (!isMultihash(bytes)) throw new HttpError(400, `Multihashes[${index}], ${quoted(text)}, is not a multihash in base64`)
  return bytes
}

export function lookupRoutes({ services: { finder }, config, metrics, bodies, gate }: RouteParts): Routes {
  let batchesAtWork = 0

  async function lookUp(call: Call, multihash: Uint8Array | undefined, kind: string): Promise<void> {
    const ndjson = namesNdjson(call)
    if (!ndjson) requireJson(call, `application/json or ${NDJSON_TYPE}`)
    if (multihash === undefined) throw new HttpError(400, `${quoted(call.parameter)} is not ${kind}`)

    const start = performance.now()
    let records = await finder.find(multihash)
    metrics.lookedUp('find', records.length > 0, start)
    let headers = hitHeaders(config())
    let ending = ']}]}'
    if (call.hasQuery) {
      const page = pageOf(records, call.query())
      records = page.records
      if (page.cursor) {
        headers = [...headers, 'X-Next-Cursor', page.cursor, 'Access-Control-Expose-Headers', 'X-Next-Cursor']
        ending = `]}],"NextCursor":"${page.cursor}"}`
      }
    }

    if (records.length === 0) return call.text(404, NOTHING_FOUND)
    if (ndjson) return call.list(NDJSON_TYPE, headers, LINES, records, jsonOf)
    return call.list(JSON_TYPE, headers, [`{"MultihashResults":[${answerOpening(multihash)}`, ',', ending], records, jsonOf)
  }

  async function timedFind(multihash: Uint8Array): Promise<Result> {
    const start = performance.now()
    const records = await finder.find(multihash)
    metrics.lookedUp('batch', records.length > 0, start)
    return [multihash, records]
  }

  async function takeBatch(call: Call): Promise<void> {
    requireJson(call)
    const { batchSize, batches } = config().find
    const limit = { bytes: (batchSize + 1) * BATCH_ITEM_BYTES, key: 'find.batchSize' }
    const { Multihashes } = await bodies.json(call.request, batchShape, '{"Multihashes":["<base64>"]}', limit)
    if (Multihashes.length > batchSize)
      throw new HttpError(413, `${Multihashes.length} multihashes are more than find.batchSize (${batchSize})`)
    if (batchesAtWork >= batches)
      throw new HttpError(503, `as many batches are at work as find.batches allows (${batches})`, ['Retry-After', '1'])
    gate.countBatch(call.request, Multihashes.length)
    batchesAtWork++
    await lookUpBatch(call, Multihashes).finally(() => batchesAtWork--)
  }

  async function lookUpBatch(call: Call, items: string[]): Promise<void> {
    // Each once, or a small request could ask for one large answer ten thousand times.
    const wanted = [...new Map(items.map(batchItem).map((multihash) => [base64(multihash), multihash])).values()]
    const results: Result[] = []
    for (let at = 0; at < wanted.length && !call.isAbandoned; at += BATCH_STEP) {
      const step = await Promise.all(wanted.slice(at, at + BATCH_STEP).map(timedFind))
      results.push(...step.filter(([, records]) => records.length > 0))
      await nextTurn()
    }
    return results.length === 0 ? call.text(404, NOTHING_FOUND) : call.stream(JSON_TYPE, NO_STORE, batchAnswer(results))
  }

  return {
    '/multihash/{multihash}': { GET: (call) => lookUp(call, parseMultihash(call.parameter.trim()), 'a multihash in base58 or hex') },
    '/cid/{cid}': { GET: (call) => lookUp(call, multihashOfCid(call.parameter), 'a CID') },
    '/multihash': { POST: takeBatch },
    '/cid': {}
  }
}
