/**
 * Decides which thread does what. A quiet node fetches on the main thread, which saves starting others. Once it has been busy, HTTP goes to
 * the fetch threads, and the main thread fetches only over libp2p, whose host it has, and while a thread starts.
 */
import { LRUCache } from 'lru-cache'
import type { Config } from '../../../config/schema.js'
import { httpUrlOf } from '../../../protocol/address/addresses.js'
import { createTransport } from '../../../transport/create.js'
import type { OwnPort } from '../../../transport/dial/guard.js'
import type { Endpoint } from '../../../transport/transport.js'
import type { Fetcher, Batch } from '../fetcher.js'
import { type BlockReader, createDirectFetcher, type FetchSettings } from './direct-fetcher.js'
import { FetchThreads } from './fetch-threads.js'
import { readEntries } from './read-entries.js'
import { readAdvertisement } from './verify.js'

/** A block up to this size costs less to read on the main thread than to send to another. */
const INLINE_BYTES = 16 * 1024
/** A node is busy once it has a larger block, this many calls under way, or a batch of more advertisements than this. */
const BUSY = 8
const NO_PORTS: OwnPort[] = []

interface FetcherOptions {
  host: Parameters<typeof createTransport>[0]['host']
  config: () => Config
  /** Gives the same list until it changes. */
  ownPorts?: () => readonly OwnPort[]
}

export interface ThreadedFetcher extends Fetcher {
  /** Reads blocks that come from elsewhere, such as a mirror, on the same threads. */
  reader: BlockReader
}

/** The same object until the configuration is reloaded. */
function settingsOf(config: () => Config, ports: FetcherOptions['ownPorts']): () => FetchSettings {
  let settings: FetchSettings | undefined
  return () => {
    const { limits, find, mirror } = config()
    const ownPorts = ports?.() ?? NO_PORTS
    // A reload replaces every section.
    if (settings?.limits !== limits || settings.ownPorts !== ownPorts)
      settings = { limits, withAliases: find.readerPrivacy, withServed: mirror.write !== '', ownPorts }
    return settings
  }
}

const httpAddresses = new LRUCache<string, boolean>({
  max: 4096,
  memoMethod(address) {
    try {
      return httpUrlOf(address) !== undefined
    } catch {
      // The transport names the fault.
      return false
    }
  }
})

const isHttp = ({ address }: Endpoint): boolean => address !== undefined && httpAddresses.memo(address)

export function createFetcher({ host, config, ownPorts }: FetcherOptions): ThreadedFetcher {
  const settings = settingsOf(config, ownPorts)
  const threads = new FetchThreads(config().ingest.workers, settings)
  let hasBeenBusy = false
  let directCalls = 0
  let advertisementsRead = 0

  function readerOf(bytes: Uint8Array, publisher: string): BlockReader {
    if (bytes.length <= INLINE_BYTES) return { readAdvertisement, readEntries }
    hasBeenBusy = true
    threads.noteHeavyWork()
    return threads.threadFor(publisher)
  }

  const transport = createTransport({ host, limits: () => config().limits, ownPorts, held: threads.held })
  const direct = createDirectFetcher(transport, readerOf, settings)

  function fetcherOf(endpoint: Endpoint): Fetcher {
    hasBeenBusy ||= directCalls >= BUSY
    const thread = hasBeenBusy && isHttp(endpoint) ? threads.threadFor(endpoint.publisher) : undefined
    return thread?.isReady ? thread : direct
  }

  async function call<T>(endpoint: Endpoint, work: (fetcher: Fetcher) => Promise<T>): Promise<T> {
    const fetcher = fetcherOf(endpoint)
    if (fetcher !== direct) return work(fetcher)
    directCalls++
    return work(direct).finally(() => directCalls--)
  }

  return {
    reader: {
      readAdvertisement(request) {
        threads.noteHeavyWork()
        const thread = ++advertisementsRead > BUSY ? threads.threadFor(request.cid) : undefined
        return (thread?.isReady ? thread : readerOf(request.bytes, request.cid)).readAdvertisement(request)
      },
      readEntries: (request) => readerOf(request.bytes, 'any').readEntries(request)
    },

    head: (endpoint, signal) => call(endpoint, (fetcher) => fetcher.head(endpoint, signal)),

    async entries(endpoint, cid, signal, onResponse) {
      const fetched = await call(endpoint, (fetcher) => fetcher.entries(endpoint, cid, signal, onResponse))
      if (fetched.bytes > INLINE_BYTES) threads.noteHeavyWork()
      return fetched
    },

    /** The main thread takes one advertisement at a time, so that a thread can take over the rest. */
    async advertisements(endpoint, batch, signal, deliver) {
      if (batch.limit > 1) threads.noteHeavyWork()
      let from: string | undefined = batch.from
      for (let count = 0; count < batch.limit; count++) {
        hasBeenBusy ||= count >= BUSY
        const rest: Batch = { ...batch, from, limit: batch.limit - count }
        from = await call(endpoint, async (fetcher) => {
          if (fetcher !== direct) return fetcher.advertisements(endpoint, rest, signal, deliver).then(() => undefined)
          let previous: string | undefined
          await direct.advertisements(endpoint, { ...rest, limit: 1 }, signal, (verified) => {
            previous = verified[0].verification.previous
            deliver(verified)
          })
          return previous
        })
        if (from === undefined || batch.stopAt.includes(from)) return
      }
    },

    async close() {
      await Promise.all([threads.close(), direct.close()])
    }
  }
}
