/** Lookups of one multihash or of a batch. Answers are joined from text that the records already hold. */
import { z } from 'zod'
import { base64 } from '../../protocol/bytes.js'
import { quoted } from '../../protocol/errors.js'
import { isMultihash } from '../../protocol/ipld/multihash.js'
import { LONG_ANSWER, type ProviderRecord } from '../../find/types.js'
import { multihashOfCid, parseMultihash } from '../../protocol/ipld/content-id.js'
import type { Scope } from '../../scope.js'
import { Slices } from '../../util/slices.js'
import { unreadable } from '../parameters.js'
import { namesNdjson, requireJson } from '../accept.js'
import { MOST_VALUES } from '../bodies.js'
import { HttpError, JSON_TYPE, LINES, NDJSON_TYPE, NO_STORE, SHORT_LIST, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import { answerOpening } from './answers.js'
import { hitHeaders, isPrivateAnswer, NOTHING_FOUND } from './caching.js'
import { pageOf } from './paging.js'
import type { FindDependencies } from '../servers.js'

/** A batch looks up this many at once. */
const BATCH_STEP = 64
/** A batch's answer begins once it has this many records. Until then a failure of the store can still set the status. */
const RECORDS_BEFORE_ANSWER = 16_384
/** Room in a batch's body for one multihash. */
const BATCH_ITEM_BYTES = 256

/** Not `z.array`, which would describe every wrong item. */
const batchShape = z.object({
  Multihashes: z.custom<string[]>((list) => Array.isArray(list) && list.length > 0 && list.every((item) => typeof item === 'string'))
})

type Result = [multihash: Uint8Array, records: readonly ProviderRecord[]]

const jsonOf = (record: ProviderRecord): string => record.json

async function* batchAnswer(first: Result[], rest: AsyncIterable<Result>): AsyncIterable<string> {
  let before = '{"MultihashResults":['
  for (const results of [first, rest]) {
    for await (const [multihash, records] of results) {
      for (let at = 0; at < records.length; at += SHORT_LIST)
        yield (
          (at === 0 ? before + answerOpening(multihash) : ',') +
          records
            .slice(at, at + SHORT_LIST)
            .map(jsonOf)
            .join(',')
        )
      before = ']},'
    }
  }
  yield ']}]}'
}

function unlessLong(error: unknown): undefined {
  if (error !== LONG_ANSWER) throw error
}

function batchItem(text: string, index: number): Uint8Array {
  const bytes = Buffer.from(text, 'base64')
  if (!isMultihash(bytes)) throw new HttpError(400, `Multihashes[${index}], ${quoted(text)}, is not a multihash in base64`)
  return bytes
}

export function lookupRoutes({ finder, config, metrics, bodies, gate }: FindDependencies): Routes {
  let batchesAtWork = 0

  async function lookUp(call: Call, multihash: Uint8Array | undefined, kind: string): Promise<void> {
    const ndjson = namesNdjson(call)
    if (!ndjson) requireJson(call, `application/json or ${NDJSON_TYPE}`)
    if (multihash === undefined) throw new HttpError(400, unreadable(call.parameter, kind))

    const start = performance.now()
    let records = await finder.find(multihash, call.scope)
    metrics.lookedUp('find', records.length > 0, start)
    let headers = hitHeaders(config(), isPrivateAnswer(call.scope, records))
    let ending = ']}]}'
    if (call.search !== '') {
      const page = await pageOf(records, call.query())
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

  async function timedFind(multihash: Uint8Array, scope: Scope, onlyShort: boolean): Promise<readonly ProviderRecord[]> {
    const start = performance.now()
    const records = await finder.find(multihash, scope, onlyShort)
    metrics.lookedUp('batch', records.length > 0, start)
    return records
  }

  /** The multihashes that are found, in order. Short answers are looked up several at once, and a long one only when it is next. */
  async function* resultsOf(call: Call, wanted: Uint8Array[]): AsyncGenerator<Result, void> {
    const slices = new Slices()
    // After a long answer the step is one again, as even learning that an answer is long takes a while.
    for (let at = 0, width = 1; at < wanted.length;) {
      const step = wanted.slice(at, (at += width))
      const short = await Promise.all(step.map((multihash) => timedFind(multihash, call.scope, true).catch(unlessLong)))
      width = short.includes(undefined) ? 1 : Math.min(width * 2, BATCH_STEP)
      for (const [index, multihash] of step.entries()) {
        if (slices.isOver) await slices.next()
        if (call.isAbandoned) return
        const records = short[index] ?? (await timedFind(multihash, call.scope, false))
        if (records.length > 0) yield [multihash, records]
      }
    }
  }

  async function takeBatch(call: Call): Promise<void> {
    requireJson(call)
    const { batchSize, batches } = config().find
    const limit = { bytes: (batchSize + 1) * BATCH_ITEM_BYTES, values: batchSize + MOST_VALUES, key: 'find.batchSize' }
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
    // Repeats are dropped, or a small request could ask for one large answer ten thousand times.
    const wanted = new Map<string, Uint8Array>()
    let index = 0
    await Slices.each(items, (item) => {
      const multihash = batchItem(item, index++)
      wanted.set(base64(multihash), multihash)
    })
    const results = resultsOf(call, [...wanted.values()])
    const first: Result[] = []
    for (let count = 0; count < RECORDS_BEFORE_ANSWER;) {
      const { done, value } = await results.next()
      if (done) break
      first.push(value)
      count += value[1].length
    }
    if (first.length === 0) return call.text(404, NOTHING_FOUND)
    return call.stream(JSON_TYPE, NO_STORE, batchAnswer(first, results), first.at(-1)?.[1])
  }

  return {
    '/multihash/{multihash}': { GET: (call) => lookUp(call, parseMultihash(call.parameter.trim()), 'a multihash in base58 or hex') },
    '/cid/{cid}': { GET: (call) => lookUp(call, multihashOfCid(call.parameter), 'a CID') },
    '/multihash': { POST: takeBatch },
    '/cid': {}
  }
}
