import { setImmediate } from 'node:timers/promises'
import { eachMultihash, type MultihashBatch } from '../../../protocol/ipld/multihash.js'
import { Serial } from '../../../util/serial.js'
import { Batch, type Batcher } from '../session/batcher.js'
import { type Crowding, encodeNumber } from './crowding.js'
import { postingKey } from './posting-key.js'
import type { Session } from '../session/session.js'

const ROWS_A_TURN = 256

/** A number's batches that are not written yet. */
interface Unsettled {
  batches: number
  error?: unknown
  written?: PromiseWithResolvers<void>
}

class OpenBatch extends Batch {
  readonly numbers = new Set<Unsettled>()
}

/** Gathers postings, of any numbers, into a batch for each host, so that a batch's coordinator holds its rows. */
export class PostingWriter {
  private readonly open = new Map<unknown, OpenBatch>()
  /** Rows are made only when they can be sent. Those of thousands of waiting advertisements would keep the garbage collector busy. */
  private readonly turns = new Serial()
  private readonly unsettled = new Map<number, Unsettled>()

  constructor(
    private readonly session: Session,
    private readonly batcher: Batcher,
    private readonly crowding: Crowding
  ) {}

  async add(number: number, multihashes: MultihashBatch): Promise<void> {
    this.session.checkOpen()
    const state = this.unsettled.get(number) ?? { batches: 0 }
    this.unsettled.set(number, state)
    const rest = eachMultihash(multihashes)[Symbol.iterator]()
    for (let left = multihashes.count; left > 0; left -= ROWS_A_TURN) await this.turns.run(() => this.addSome(number, state, rest))
  }

  private async addSome(number: number, state: Unsettled, multihashes: Iterator<Uint8Array>): Promise<void> {
    const { open } = this
    const encoded = encodeNumber(number)
    for (let rows = 0, next; rows < ROWS_A_TURN && !(next = multihashes.next()).done; rows++) {
      const posting = postingKey(next.value)
      const host = this.session.hostOf(posting.key)
      for (const statement of this.crowding.statements(posting, number, encoded)) {
        const before = open.get(host)
        const batch = before?.fits(statement) ? before : new OpenBatch()
        batch.add(statement)
        if (!batch.numbers.has(state)) state.batches++
        batch.numbers.add(state)
        if (batch === before) continue
        open.set(host, batch)
        if (before) await this.dispatch(before)
      }
    }
  }

  async settle(number: number): Promise<void> {
    const state = this.unsettled.get(number)
    if (!state) return
    // Small advertisements that end together share their batches.
    await setImmediate()
    for (const [host, batch] of this.open) {
      if (!batch.numbers.has(state)) continue
      this.open.delete(host)
      await this.dispatch(batch)
    }
    if (state.batches > 0) await (state.written ??= Promise.withResolvers()).promise
    if (state.batches === 0 && this.unsettled.get(number) === state) this.unsettled.delete(number)
    if (state.error) throw state.error
  }

  /** Resolves when the batch is on its way. */
  private async dispatch(batch: OpenBatch): Promise<void> {
    await this.batcher.awaitTurn()
    const end = (error?: unknown): void => {
      for (const state of batch.numbers) {
        state.error ??= error
        if (--state.batches > 0) continue
        state.written?.resolve()
        state.written = undefined
      }
    }
    this.batcher.send(batch).then(() => end(), end)
  }
}
