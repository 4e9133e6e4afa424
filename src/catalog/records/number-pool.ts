import type { Records } from '../../store/store.js'

const RESERVED_AT_ONCE = 4096

/** Gives out numbers, in rising order, from blocks that it reserves in the store. */
export class NumberPool {
  /** Above every number that it has given out. */
  next = 0
  private end = 0
  /** Every number from this one up to `end` was reserved here. Before it there may be another node's. */
  private ownFrom = 0
  private reserving?: Promise<void>

  constructor(private readonly records: Pick<Records, 'reserve'>) {}

  async take(): Promise<number> {
    while (this.next === this.end) await (this.reserving ??= this.reserve().finally(() => (this.reserving = undefined)))
    return this.next++
  }

  /** True only if this pool gave the number out after `next` had the value `mark`. */
  hasGivenSince(mark: number, number: number): boolean {
    return number >= Math.max(mark, this.ownFrom) && number < this.next
  }

  private async reserve(): Promise<void> {
    const first = await this.records.reserve(RESERVED_AT_ONCE)
    if (first !== this.end) this.ownFrom = first
    this.next = first
    this.end = first + RESERVED_AT_ONCE
  }
}
