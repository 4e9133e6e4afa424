/**
 * An indexer may apply a removal before it has fetched the entries of an earlier advertisement. So an expired context
 * is removed only once the indexers have the advertisements that hold its remaining entries.
 */
import { setTimeout as sleep } from 'node:timers/promises'
import { waitForIndexer } from '../announce/indexing.js'
import type { Advertiser } from './advertiser.js'
import type { ContextRecord } from './records.js'
import type { SidecarParts } from './sidecar.js'

/** An indexer that is down for longer does not keep expired entries in the others. */
const LONGEST_WAIT_MS = 24 * 3_600_000
/** The wait for indexers that cannot be asked whether they have an advertisement. */
const LONGEST_GRACE_MS = 10 * 60_000

export class Removals {
  readonly #queue: { record: ContextRecord; since: number }[] = []

  constructor(
    private readonly parts: SidecarParts,
    private readonly advertiser: Advertiser
  ) {}

  /** Contexts are removed in the order in which they are added: one's successors may lie in a context that expires later. */
  add(record: ContextRecord): void {
    this.#queue.push({ record, since: this.parts.time.now() })
  }

  holdsDamaged(provider: string): boolean {
    return this.#damaged(provider).length > 0
  }

  /** What the provider's damaged contexts have lost is in the chain again, with these advertisements at the latest. */
  release(provider: string, advertisements: string[]): void {
    for (const record of this.#damaged(provider))
      Object.assign(record, { damagedAt: undefined, successors: [...(record.successors ?? []), ...advertisements] })
  }

  async drain(signal: AbortSignal): Promise<void> {
    const { time, expiry } = this.parts
    // What a damaged file has lost stays with the indexers until Kubo could have provided it again.
    const isDue = ({ record }: { record: ContextRecord }): boolean =>
      record.damagedAt === undefined || record.damagedAt <= expiry.cutoff(record.provider, time.now())
    for (let next; !signal.aborted && (next = this.#queue.find(isDue));) {
      const { record, since } = next
      if (record.successors?.length) await this.#untilIndexed(record.successors, since, signal)
      await this.advertiser.remove(record)
      this.#queue.splice(this.#queue.indexOf(next), 1)
    }
  }

  #damaged(provider: string): ContextRecord[] {
    return this.#queue.map(({ record }) => record).filter((record) => record.provider === provider && record.damagedAt !== undefined)
  }

  async #untilIndexed(advertisements: string[], since: number, signal: AbortSignal): Promise<void> {
    const { time, chain, indexers, gossips, expiry, logger } = this.parts
    const left = (wait: number): number => Math.max(since + wait - time.now(), 0)
    const statuses = await Promise.all(
      indexers.map((indexer) => waitForIndexer(indexer, advertisements, chain.id, { timeout: left(LONGEST_WAIT_MS), signal }))
    )
    for (const { indexer, state, reason } of statuses)
      if (state === 'pending') logger.warn({ indexer, reason }, 'an expired context is removed before this indexer has its replacement')
    if (gossips || statuses.length === 0 || statuses.some(({ state }) => state === 'unknown'))
      await sleep(left(Math.min(LONGEST_GRACE_MS, expiry.age)), undefined, { signal })
  }
}
