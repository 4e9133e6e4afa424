import type { Config } from '../config/schema.js'
import type { VerifiedAdvertisement } from '../ingest/fetch/fetcher.js'
import type { BlockReader } from '../ingest/fetch/workers/direct-fetcher.js'
import type { EntriesBlock, Refusal } from '../ingest/fetch/workers/read-entries.js'
import { parseLink } from '../protocol/ipld/link.js'
import { copyOf } from '../util/buffer-pool.js'

/** Checks and decodes a mirror's blocks as a publisher's are, on ingest's threads. It leaves the caller's bytes as they are. */
export class Decoder {
  constructor(
    private readonly reader: BlockReader,
    private readonly config: () => Config
  ) {}

  advertisement(cid: string, bytes: Uint8Array, publisher: string): Promise<VerifiedAdvertisement> {
    return this.reader.readAdvertisement({ cid, bytes: copyOf(bytes), publisher, limits: this.config().limits })
  }

  async entries(cid: string, bytes: Uint8Array, withAliases = false): Promise<EntriesBlock | Refusal> {
    return this.reader.readEntries({ cid: parseLink(cid).bytes, bytes: copyOf(bytes), nesting: this.config().limits.nesting, withAliases })
  }
}
