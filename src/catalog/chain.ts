import { Serial } from '../util/serial.js'
import type { Directory } from './directory.js'
import { type ChainEvent, Draft, NEW_CHAIN } from './transaction.js'
import type { Ledger } from './record-store.js'
import type { ChainRecord } from './records.js'

/** The one writer of a publisher's chain. Changes take turns, and each is all or nothing. */
export class Chain {
  readonly publisher: string
  readonly ledger: Ledger
  private readonly directory: Directory
  private readonly onEvent: (event: ChainEvent) => void
  private readonly lease: AbortSignal | undefined
  private readonly turns = new Serial()

  constructor(publisher: string, ledger: Ledger, directory: Directory, onEvent: (event: ChainEvent) => void, lease?: AbortSignal) {
    this.publisher = publisher
    this.ledger = ledger
    this.directory = directory
    this.onEvent = onEvent
    this.lease = lease
  }

  get record(): ChainRecord {
    return this.directory.chains.get(this.publisher) ?? NEW_CHAIN
  }

  edit<T>(change: (draft: Draft) => T | Promise<T>): Promise<T> {
    return this.turns.run(async () => {
      await this.ledger.congestion(this.publisher)
      const draft = new Draft(this.publisher, this.ledger, this.directory)
      const result = await change(draft)
      this.lease?.throwIfAborted()
      if (draft.edits.size > 0) this.ledger.commit(this.publisher, draft.edits.values())
      for (const event of draft.events) this.onEvent(event)
      return result
    })
  }

  drained(): Promise<void> {
    return this.turns.drained()
  }
}
