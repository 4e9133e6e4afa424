import type { CID } from 'multiformats/cid'
import type { Config } from '../../config/schema.js'
import { parseLink } from '../../protocol/link.js'
import { type Decoder, INLINE_BYTES } from './decoder.js'
import { type Case, judge, type Judgement, readAdvertisement } from './verify.js'

/** Advertisements that follow each other this closely are a stream. A batch of them is sent when it is full, or this old. */
const STREAM_MS = 4
const BATCH = 8
const BATCH_MS = 10
/** So many are judged here before a stream counts as one, which spares a short chain the trip. */
const STREAM_LENGTH = 4

export interface Hearing {
  /** Known at once, so that a walk can go on. */
  previous?: CID
  judge: () => Promise<Judgement>
}

interface Batch {
  cases: Case[]
  judgements: PromiseWithResolvers<Judgement[]>
  timer: NodeJS.Timeout
}

/** Decides where advertisements are checked: a lone one here, as that is soonest; a stream or a large block on a decoding thread. */
export class Judges {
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
  async hear(cid: CID, bytes: Uint8Array, publisher: string): Promise<Hearing> {
    // A slice of Node's shared pool would take the whole pool along to a thread.
    const asCase = (): Case => ({ cid: cid.bytes.slice(), bytes, publisher })
    if (bytes.length > INLINE_BYTES) {
      const [judgement] = await this.decoder.judge([asCase()], this.limits())
      const { previous } = judgement.verdict
      return { previous: previous === undefined ? undefined : parseLink(previous), judge: async () => judgement }
    }
    const ad = readAdvertisement(cid, bytes, this.limits())
    return {
      previous: 'refused' in ad ? undefined : ad.previous,
      judge: () => (this.isStream() ? this.inBatch(asCase()) : judge(ad, publisher, this.limits()))
    }
  }

  private isStream(): boolean {
    const now = performance.now()
    this.inRow = now - this.lastTime < STREAM_MS ? this.inRow + 1 : this.inRow >> 1
    this.inRow = Math.min(this.inRow, 4 * STREAM_LENGTH)
    this.lastTime = now
    return this.inRow >= STREAM_LENGTH
  }

  private async inBatch(one: Case): Promise<Judgement> {
    const batch = (this.batch ??= { cases: [], judgements: Promise.withResolvers(), timer: setTimeout(() => this.send(), BATCH_MS) })
    const index = batch.cases.push(one) - 1
    if (batch.cases.length === BATCH) this.send()
    return (await batch.judgements.promise)[index]
  }

  private send(): void {
    const { cases, judgements, timer } = this.batch as Batch
    clearTimeout(timer)
    this.batch = undefined
    judgements.resolve(this.decoder.judge(cases, this.limits()))
  }
}
