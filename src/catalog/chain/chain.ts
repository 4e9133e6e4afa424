import { Serial } from '../../util/serial.js'
import type { ResidentRecords } from '../records/resident-records.js'
import { finishReading } from './readings.js'
import { type ChainEvent, Transaction, NEW_CHAIN } from '../records/transaction.js'
import type { RecordStore } from '../records/record-store.js'
import { keys } from '../records/records.js'
import type { ChainRecord } from '../records/sync-records.js'

/** The one writer of a publisher's chain. Changes take turns, and each is all or nothing. */
export class Chain {
  private readonly turns = new Serial()
  /** See `Transaction.missing`. */
  private missing?: string

  constructor(
    readonly publisher: string,
    readonly recordStore: RecordStore,
    private readonly resident: ResidentRecords,
    private readonly onEvent: (event: ChainEvent) => void,
    private readonly lease?: AbortSignal
  ) {}

  get record(): ChainRecord {
    return this.resident.chains.get(this.publisher) ?? NEW_CHAIN
  }

  /** True only if the chain has no record of this advertisement. It reads nothing, so it knows that only of the last head looked for. */
  lacks(cid: string): boolean {
    return this.missing === keys.ad(cid, this.publisher).text
  }

  edit<T>(change: (tx: Transaction) => T | Promise<T>): Promise<T> {
    return this.turns.run(async () => {
      await this.recordStore.congestion(this.publisher)
      const tx = new Transaction(this.publisher, this.recordStore, this.resident, this.missing)
      const result = await change(tx)
      if (tx.edits.size > 0) finishReading(tx)
      this.lease?.throwIfAborted()
      this.missing = tx.edits.has(tx.missing ?? '') ? undefined : tx.missing
      if (tx.edits.size > 0) this.recordStore.commit(this.publisher, tx.edits.values())
      for (const event of tx.events) this.onEvent(event)
      return result
    })
  }

  /** Runs `look` without waiting for its turn, and discards its edits. Each of its reads may see a later state than the one before. */
  peek<T>(look: (tx: Transaction) => Promise<T>): Promise<T> {
    return look(new Transaction(this.publisher, this.recordStore, this.resident))
  }

  drained(): Promise<void> {
    return this.turns.drained()
  }
}
