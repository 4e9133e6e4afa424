import type { ResidentRecords } from '../catalog/records/resident-records.js'
import type { Freshness } from '../find/record-cache.js'
import type { Cluster } from '../store/store.js'

/** How long a lookup may go by a record after it was last known to be current. */
const MAX_AGE_MS = 1000

/** What a node has heard of its cluster's writes. A cached record answers until its publisher writes. Times are by `performance.now`. */
export class HeardWrites implements Freshness {
  /** When each publisher's latest write was heard of. */
  private readonly latest = new Map<string, number>()
  /** Every write that had ended by this time has been heard of. */
  private completeTo = 0

  constructor(
    private readonly cluster: Pick<Cluster, 'changed'>,
    private readonly resident: ResidentRecords
  ) {}

  /** `Cluster.changed`, which nothing else may call. One call at a time. */
  async changed(): Promise<string[]> {
    const began = performance.now()
    const publishers = await this.cluster.changed()
    for (const publisher of publishers) this.outdate(publisher)
    this.completeTo = began
    return publishers
  }

  /** What has been read of the publisher so far answers no longer. */
  outdate(publisher: string): void {
    this.latest.set(publisher, performance.now())
  }

  isCurrent(readAt: number, claim: number | undefined): boolean {
    const earliest = performance.now() - MAX_AGE_MS
    if (readAt > earliest) return true
    const publisher = claim === undefined ? undefined : this.resident.claims.get(claim)?.publisher
    return publisher !== undefined && this.completeTo > earliest && (this.latest.get(publisher) ?? 0) < readAt
  }
}
