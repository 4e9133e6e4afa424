import type { Config } from '../../../config/schema.js'
import { verifyHead } from '../../../protocol/ipni/head.js'
import { linkText, parseLink } from '../../../protocol/ipld/link.js'
import { markScope, scopeOf } from '../../../scope.js'
import type { OwnPort } from '../../../transport/dial/guard.js'
import type { Endpoint, Transport } from '../../../transport/transport.js'
import { copyOf } from '../../../util/buffer-pool.js'
import type { Fetcher, VerifiedAdvertisement } from '../fetcher.js'
import type { EntriesBlock, EntriesRequest, Refusal } from './read-entries.js'
import type { AdvertisementRequest } from './verify.js'

/** What fetching needs of the configuration. */
export interface FetchSettings {
  limits: Config['limits']
  withAliases: boolean
  /** Whether results carry their blocks as served. */
  withServed?: boolean
  ownPorts: readonly OwnPort[]
}

/** The processor's work on a block that has arrived. Each rejects when the bytes are not the block that the CID names. */
export interface BlockReader {
  /** `onPrevious` may be told the link to the previous advertisement before the signatures are checked. */
  readAdvertisement(request: AdvertisementRequest, onPrevious?: (cid: string) => void): Promise<VerifiedAdvertisement>
  readEntries(request: EntriesRequest): EntriesBlock | Refusal | Promise<EntriesBlock | Refusal>
}

/** A fetcher whose sockets are on the thread that calls it. `readerOf` says who reads a block. */
export function createDirectFetcher(
  transport: Transport,
  readerOf: (bytes: Uint8Array, publisher: string) => BlockReader,
  settings: () => FetchSettings
): Fetcher {
  const fetcher: Omit<Fetcher, 'close'> = {
    async head(endpoint, signal) {
      const { cid, signer } = await verifyHead(await transport.head(endpoint, signal))
      return { cid: linkText(cid), signer, scope: transport.scopeOf(endpoint) }
    },

    async advertisements(endpoint, { from, limit, stopAt, maxBytes }, signal, deliver) {
      const { publisher } = endpoint
      const ask = (cid: string): Promise<Uint8Array> =>
        transport.block(endpoint, parseLink(cid), 'Advertisement', signal, undefined, maxBytes)
      let next: { cid: string; block: Promise<Uint8Array> } | undefined = { cid: from, block: ask(from) }
      let asked = 1
      // The publisher finds the next block while this one's signature is checked.
      const askNext = (cid: string | undefined): void => {
        if (next || cid === undefined || asked >= limit || stopAt.includes(cid)) return
        asked++
        next = { cid, block: ask(cid) }
        next.block.catch(() => {})
      }
      while (next) {
        const { cid, block } = next
        next = undefined
        const bytes = await block
        const verified = await readerOf(bytes, publisher).readAdvertisement({ cid, bytes, publisher, limits: settings().limits }, askNext)
        signal.throwIfAborted()
        deliver([settings().withServed ? { ...verified, served: bytes } : verified])
        askNext(verified.verification.previous)
      }
    },

    async entries(endpoint, cid, signal, onResponse) {
      const link = parseLink(cid)
      const bytes = await transport.block(endpoint, link, 'EntryChunk', signal, onResponse)
      const { limits, withAliases, withServed } = settings()
      const served = withServed ? copyOf(bytes) : undefined
      const request = { cid: link.bytes, bytes, nesting: limits.nesting, withAliases }
      return { bytes: bytes.length, served, block: await readerOf(bytes, endpoint.publisher).readEntries(request) }
    }
  }

  /** An error about an answer reveals something of its server, so it gets that server's scope. */
  const marked =
    (endpoint: Endpoint, signal: AbortSignal) =>
    (error: unknown): never => {
      throw signal.aborted || scopeOf(error) ? error : markScope(error, transport.scopeOf(endpoint))
    }

  return {
    head: (endpoint, signal) => fetcher.head(endpoint, signal).catch(marked(endpoint, signal)),
    advertisements: (endpoint, batch, signal, deliver) =>
      fetcher.advertisements(endpoint, batch, signal, deliver).catch(marked(endpoint, signal)),
    entries: (endpoint, cid, signal, onResponse) => fetcher.entries(endpoint, cid, signal, onResponse).catch(marked(endpoint, signal)),
    close: () => transport.close()
  }
}
