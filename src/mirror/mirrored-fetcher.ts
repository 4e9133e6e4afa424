import { LRUCache } from 'lru-cache'
import type { Config } from '../config/schema.js'
import type { FetchedEntries, Fetcher, Batch, VerifiedAdvertisement } from '../ingest/fetch/fetcher.js'
import type { Decoder } from './decoder.js'
import { readFirst, type MirrorReader } from './reader.js'

/** After each miss in a row the publisher is asked for this many times as many advertisements, before the mirrors are tried again. */
const GROWTH = 4

/** A fetcher that tries the mirrors before `publishers`. Heads always come from the publisher. */
export function mirroredFetcher(publishers: Fetcher, readers: () => MirrorReader[], decoder: Decoder, config: () => Config): Fetcher {
  /** Blocks of entries that came with their advertisements, by their own CIDs, until ingest asks for them. */
  const decoded = new LRUCache<string, FetchedEntries>({
    maxSize: config().memory.mirrorCache,
    sizeCalculation: ({ bytes }) => bytes + 512
  })

  /** The start of a batch, from the first mirror that has it. */
  async function fromMirrors(batch: Batch, publisher: string, signal: AbortSignal): Promise<VerifiedAdvertisement[]> {
    const { limits, find } = config()
    const cid = batch.from
    for (const reader of readers()) {
      const files = await reader.batch({ ...batch, publisher, limits, withAliases: find.readerPrivacy }, signal)
      for (const { advertisement, entries } of files) if (entries) decoded.set(advertisement.verification.statement?.entries ?? '', entries)
      if (files.length > 0) return files.map(({ advertisement }) => advertisement)
      const found = await reader.read(cid, cid, signal, async (bytes) => {
        const result = await decoder.advertisement(cid, bytes, publisher)
        return { result, hasMore: result.verification.statement?.entries !== undefined }
      })
      if (found) return [found]
    }
    return []
  }

  return {
    ...publishers,

    async advertisements(endpoint, batch, signal, deliver) {
      // What is fetched on an announce's word alone is too new for any mirror.
      if (readers().length === 0 || batch.maxBytes !== undefined) return publishers.advertisements(endpoint, batch, signal, deliver)
      let next = batch.from as string | undefined
      let left = batch.limit
      const passOn = (verified: VerifiedAdvertisement[]): void => {
        next = verified.at(-1)?.verification.previous
        left -= verified.length
        deliver(verified)
      }
      for (let fromPublisher = 1; next !== undefined && left > 0 && (left === batch.limit || !batch.stopAt.includes(next));) {
        const rest = { ...batch, from: next, limit: left }
        const found = await fromMirrors(rest, endpoint.publisher, signal)
        signal.throwIfAborted()
        if (found.length > 0) passOn(found)
        else await publishers.advertisements(endpoint, { ...rest, limit: Math.min(fromPublisher, left) }, signal, passOn)
        fromPublisher = found.length > 0 ? 1 : fromPublisher * GROWTH
      }
    },

    entries(endpoint, cid, signal, onResponse, advertisement) {
      const ready = decoded.get(cid)
      if (ready && decoded.delete(cid)) return Promise.resolve(ready)
      const fromPublisher = (): ReturnType<Fetcher['entries']> => publishers.entries(endpoint, cid, signal, onResponse, advertisement)
      if (readers().length === 0 || advertisement === undefined) return fromPublisher()
      return readFirst(readers(), advertisement, cid, signal, async (bytes) => {
        const block = await decoder.entries(cid, bytes, config().find.readerPrivacy)
        return { result: { block, bytes: bytes.length }, hasMore: 'links' in block && (block.isHamt || block.links.length > 0) }
      }).then((found) => found ?? fromPublisher())
    }
  }
}
