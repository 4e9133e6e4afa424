/**
 * Entries that several advertisements name by one CID are fetched once, and the others share their postings. Every block was checked
 * against its CID, so no publisher can spoil them for another. Nor can it withhold them, as another waits for its fetch only briefly.
 */
import type { Catalog } from '../../catalog/catalog.js'
import { deadNumbers } from '../../catalog/garbage/liveness.js'
import type { SharedLists } from '../../store/store.js'

/** A shorter list costs less to fetch than to look for. */
const LEAST_ENTRIES = 1000
const PATIENCE_MS = 2000
/** A publisher that has waited in vain waits for nobody for this long. */
const DISTRUST_MS = 600_000

/** A fetch that others may be waiting for. */
export interface SharedFetch {
  /** All blocks have come, or no more will. */
  fetched(): void
  /** With the count of its entries, if all are settled. */
  ended(count: number | undefined): void
}

export class SharedFetches {
  private readonly underWay = new Map<string, { fetched: Promise<void>; ended: Promise<boolean> }>()
  /** The publishers that have waited in vain, and when. The earliest comes first. */
  private readonly letDown = new Map<string, number>()

  constructor(
    private readonly catalog: Catalog,
    private readonly lists: SharedLists
  ) {}

  /** The count of the entries if `number` now shares them. Otherwise the caller must fetch them. */
  async shareOrFetch(entries: string, number: number, publisher: string): Promise<number | SharedFetch> {
    const other = this.underWay.get(entries)
    if (!other) return this.shareOrLead(entries, number)
    const { clock } = this.catalog.recordStore
    for (const [each, time] of this.letDown)
      if (clock.now() - time > DISTRUST_MS) this.letDown.delete(each)
      else break
    if (!this.letDown.has(publisher)) {
      const late = Promise.withResolvers<false>()
      const timer = clock.after(PATIENCE_MS, () => late.resolve(false))
      void other.fetched.then(() => timer.cancel())
      if (!(await Promise.race([other.ended, late.promise]))) this.letDown.set(publisher, this.letDown.get(publisher) ?? clock.now())
    }
    return (await this.share(entries, number)) ?? this.fetchOf(entries, number)
  }

  private async shareOrLead(entries: string, number: number): Promise<number | SharedFetch> {
    const [fetched, ended] = [Promise.withResolvers<void>(), Promise.withResolvers<boolean>()]
    this.underWay.set(entries, { fetched: fetched.promise, ended: ended.promise })
    const end = (isWhole: boolean): void => {
      this.underWay.delete(entries)
      fetched.resolve()
      ended.resolve(isWhole)
    }
    const count = await this.share(entries, number)
    if (count === undefined) return this.fetchOf(entries, number, fetched.resolve, end)
    end(true)
    return count
  }

  private fetchOf(entries: string, number: number, fetched = (): void => {}, end?: (isWhole: boolean) => void): SharedFetch {
    const ended = (count: number | undefined): void => {
      if (count === undefined || count < LEAST_ENTRIES) end?.(count !== undefined)
      else void Promise.allSettled([this.lists.note(entries, { number, count })]).then(() => end?.(true))
    }
    return { fetched, ended }
  }

  /** Whatever fails here only costs a fetch. */
  private async share(entries: string, number: number): Promise<number | undefined> {
    try {
      const list = await this.lists.find(entries)
      if (!list || list.number === number) return undefined
      return (await this.lists.share(list.number, number, (sharers) => this.isWhole(list.number, sharers))) ? list.count : undefined
    } catch {
      return undefined
    }
  }

  /** Whether no merge and no damage can have taken any of a number's postings. */
  private async isWhole(original: number, sharers: number[]): Promise<boolean> {
    const { store, recordStore, resident } = this.catalog
    const dead = await deadNumbers(recordStore)([original, ...sharers])
    const claim = resident.claims.get((await recordStore.getNumber(original))?.claim ?? 0)
    const isKept = sharers.some((sharer) => !dead.has(sharer)) || (!dead.has(original) && claim !== undefined && !claim.mixed)
    return isKept && !store.damage?.list().some(({ firstNumber = Infinity }) => original < firstNumber)
  }
}
