/** What a node has heard of the writes of its cluster. Times are by `performance.now`. */
export class HeardWrites {
  /** When each publisher's latest write was heard of. */
  private readonly latest = new Map<string, number>()
  /** Every write that had ended by this time has been heard of. */
  private completeTo = 0

  /** Takes in what `Cluster.changed` gives, and passes it on. Every call of that must go through here, one at a time. */
  async hear(changed: () => Promise<string[]>): Promise<string[]> {
    const began = performance.now()
    const publishers = await changed()
    for (const publisher of publishers) this.latest.set(publisher, performance.now())
    this.completeTo = began
    return publishers
  }

  /** Up to when a publisher's record is known to be current, if its read began at `readAt`. */
  currentTo(publisher: string, readAt: number): number {
    return (this.latest.get(publisher) ?? 0) < readAt ? Math.max(readAt, this.completeTo) : readAt
  }
}
