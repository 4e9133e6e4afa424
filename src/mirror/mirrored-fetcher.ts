import type { Config } from '../config/schema.js'
import type { Fetcher, VerifiedAdvertisement } from '../ingest/fetcher.js'
import type { Decoder } from './decoder.js'
import { readFirst, type MirrorReader } from './reader.js'

/** After each miss in a row the publisher is asked for this many times as many advertisements, before the mirrors are tried again. */
const GROWTH = 4

/** A fetcher that tries the mirrors before `publishers`. Heads always come from the publisher. */
export function mirroredFetcher(publishers: Fetcher, readers: () => MirrorReader[], decoder: Decoder, config: () => Config): Fetcher {
  return {
    ...publishers,

    async advertisements(endpoint, stretch, signal, deliver) {
      // What is fetched on an announce's word alone is too new for any mirror.
      if (readers().length === 0 || stretch.maxBytes !== undefined) return publishers.advertisements(endpoint, stretch, signal, deliver)
      let next = stretch.from as string | undefined
      let left = stretch.limit
      const passOn = (batch: VerifiedAdvertisement[]): void => {
        next = batch.at(-1)?.verification.previous
        left -= batch.length
        deliver(batch)
      }
      for (let fromPublisher = 1; next !== undefined && left > 0 && (left === stretch.limit || !stretch.stopAt.includes(next));) {
        const cid = next
        const found = await readFirst(readers(), cid, cid, signal, async (bytes) => {
          const result = await decoder.advertisement(cid, bytes, endpoint.publisher)
          return { result, hasMore: result.verification.statement?.entries !== undefined }
        })
        signal.throwIfAborted()
        if (found) passOn([found])
        else await publishers.advertisements(endpoint, { ...stretch, from: cid, limit: Math.min(fromPublisher, left) }, signal, passOn)
        fromPublisher = found ? 1 : fromPublisher * GROWTH
      }
    },

    entries(endpoint, cid, signal, onResponse, advertisement) {
      const fromPublisher = (): ReturnType<Fetcher['entries']> => publishers.entries(endpoint, cid, signal, onResponse, advertisement)
      if (readers().length === 0 || advertisement === undefined) return fromPublisher()
      return readFirst(readers(), advertisement, cid, signal, async (bytes) => {
        const block = await decoder.entries(cid, bytes, config().find.readerPrivacy)
        return { result: { block, bytes: bytes.length }, hasMore: 'links' in block && (block.isHamt || block.links.length > 0) }
      }).then((found) => found ?? fromPublisher())
    }
  }
}
