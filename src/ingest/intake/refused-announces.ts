import type { Announcement } from '../../protocol/ipni/announce.js'
import type { Timer } from '../../util/clock.js'
import type { IngestDependencies } from '../dependencies.js'

/**
 * Keeps each publisher's latest announce that could not be taken, and hands it back after a wait, once the store works.
 * Few publishers repeat an announce, and one that gossips does not even learn of the refusal.
 */
export class RefusedAnnounces {
  private readonly latest = new Map<string, Announcement>()
  /** How many in `latest` are from strangers. */
  private strangers = 0
  private timer?: Timer
  private isStopped = false

  constructor(
    private readonly deps: IngestDependencies,
    private readonly waitMs: number,
    private readonly retry: (announcement: Announcement) => void
  ) {}

  /** Of strangers, only the first `limits.strangers` are kept. */
  keep(announcement: Announcement, isStranger: boolean): void {
    if (this.isStopped) return
    if (isStranger && !this.latest.has(announcement.publisher)) {
      if (this.strangers >= this.deps.config().limits.strangers) return
      this.strangers++
    }
    this.latest.set(announcement.publisher, announcement)
    if (!this.timer) this.retryLater()
  }

  stop(): void {
    this.isStopped = true
    this.timer?.cancel()
  }

  private retryLater(): void {
    this.timer = this.deps.clock.after(this.waitMs, () => {
      if (this.deps.catalog.store.fault()) return this.retryLater()
      const announcements = [...this.latest.values()]
      this.latest.clear()
      this.strangers = 0
      this.timer = undefined
      for (const announcement of announcements) this.retry(announcement)
    })
  }
}
