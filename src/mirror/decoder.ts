import type { Config } from '../config/schema.js'
import type { VerifiedAdvertisement } from '../ingest/fetcher.js'
import { INLINE_BYTES } from '../ingest/workers/create-fetcher.js'
import { FetchThreads } from '../ingest/workers/fetch-threads.js'
import { type EntriesBlock, readEntries, type Refusal } from '../ingest/workers/read-entries.js'
import { readAdvertisement } from '../ingest/workers/verify.js'
import { loadSodium } from '../protocol/ed25519.js'
import { parseLink } from '../protocol/link.js'
import { takeBytes } from '../util/buffer-pool.js'

/** After this many advertisements, the faster signature check is worth its loading. */
const MANY = 64

/** Checks and decodes a mirror's blocks as a publisher's are, large ones on threads. It leaves the caller's bytes as they are. */
export class Decoder {
  private readonly threads: FetchThreads
  private advertisements = 0

  constructor(private readonly config: () => Config) {
    this.threads = new FetchThreads(config().ingest.workers, () => ({ limits: config().limits, withAliases: false }))
  }

  advertisement(cid: string, bytes: Uint8Array, publisher: string): Promise<VerifiedAdvertisement> {
    if (++this.advertisements === MANY) loadSodium()
    const request = { cid, bytes, publisher, limits: this.config().limits }
    return bytes.length <= INLINE_BYTES ? readAdvertisement(request) : this.threads.threadFor(cid).readAdvertisement(request)
  }

  async entries(cid: string, block: Uint8Array, withAliases = false): Promise<EntriesBlock | Refusal> {
    const bytes = takeBytes(block.length)
    bytes.set(block)
    const request = { cid: parseLink(cid).bytes, bytes, nesting: this.config().limits.nesting, withAliases }
    return bytes.length <= INLINE_BYTES ? readEntries(request) : this.threads.threadFor(cid).readEntries(request)
  }

  close(): Promise<void> {
    return this.threads.close()
  }
}
