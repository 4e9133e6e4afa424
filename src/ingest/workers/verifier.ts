import type { CID } from 'multiformats/cid'
import type { Config } from '../../config/schema.js'
import { parseLink } from '../../protocol/link.js'
import { type Decoder, INLINE_BYTES } from './decoder.js'
import { type Case, verify, type VerifyResult, decodeOrRefuse } from './verify.js'

/** Advertisements that follow each other this closely are a stream. A batch of them is sent when it is full, or this old. */
const STREAM_MS = 4
const BATCH = 8
const BATCH_MS = 10
/** So many are verified here before a stream counts as one, which spares a short chain the trip. */
const STREAM_LENGTH = 4

export interface Decoded {
  /** Known at once, so that a walk can go on. */
  previous?: CID
  verify: () => Promise<VerifyResult>
}

interface Batch {
  cases: Case[]
  results: PromiseWithResolvers<VerifyResult[]>
  timer: NodeJS.Timeout
}

/** Decides where advertisements are checked: a lone one here, as that is soonest; a stream or a large block on a decoding thread. */
export class Verifier {
  private readonly decoder: Decoder
  private readonly limits: () => Config['limits']
  private batch?: Batch
  private lastTime = -Infinity
  private inRow = 0

  constructor(decoder: Decoder, limits: () => Config['limits']) {
    this.decoder = decoder
    this.limits = limits
  }

  /** Rejects when the bytes are not the block that the CID names. */
  async decode(cid: CID, bytes: Uint8Array, publisher: string): Promise<Decoded> {
    // A slice of Node's shared pool would take the whole pool along to a thread.
    const asCase = (): Case => ({ cid: cid.bytes.slice(), bytes, publisher })
    if (bytes.length > INLINE_BYTES) {
      const [result] = await this.decoder.verify([asCase()], this.limits())
      const { previous } = result.verification
      return { previous: previous === undefined ? undefined : parseLink(previous), verify: async () => result }
    }
    const ad = decodeOrRefuse(cid, bytes, this.limits())
    return {
      previous: 'refused' in ad ? undefined : ad.previous,
      verify: () => (this.isStream() ? this.inBatch(asCase()) : verify(ad, publisher, this.limits()))
    }
  }

  private isStream(): boolean {
    const now = performance.now()
    this.inRow = now - this.lastTime < STREAM_MS ? this.inRow + 1 : this.inRow >> 1
    this.inRow = Math.min(this.inRow, 4 * STREAM_LENGTH)
    this.lastTime = now
    return this.inRow >= STREAM_LENGTH
  }

  private async inBatch(one: Case): Promise<VerifyResult> {
    const batch = (this.batch ??= { cases: [], results: Promise.withResolvers(), timer: setTimeout(() => this.send(), BATCH_MS) })
    const index = batch.cases.push(one) - 1
    if (batch.cases.length === BATCH) this.send()
    return (await batch.results.promise)[index]
  }

  private send(): void {
    const { cases, results, timer } = this.batch as Batch
    clearTimeout(timer)
    this.batch = undefined
    results.resolve(this.decoder.verify(cases, this.limits()))
  }
}
