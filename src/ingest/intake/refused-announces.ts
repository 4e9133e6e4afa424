import type { Announcement } from '../../protocol/ipni/announce.js'
import type { Timer } from '../../util/clock.js'
import type { IngestDependencies } from '../dependencies.js'

/**
 * Keeps each publisher's latest announce that could not be taken, and hands it back after a wait, once the store works.
 * Few publishers repeat an announce, and one that gossips does not even learn of the refusal.
 */
export class RefusedAnnounces {
  private readonly parts: IngestDependencies
  private readonly waitMs: number
  private readonly retry: (announcement: Announcement) => void
  private readonly latest = new Map<string, Announcement>()
  /** How many in `latest` are from strangers. */
  private strangers = 0
  private timer?: Timer
  private isStopped = false

  constructor(parts: IngestDependencies, waitMs: number, retry: (announcement: Announcement) => void) {
    this.parts = parts
    this.waitMs = waitMs
    this.retry = retry
  }

  /** Of strangers, only the first `limits.strangers` are kept. */
  keep(announcement: Announcement, isStranger: boolean): void {
    if (this.isStopped) return
    if (isStranger && !this.latest.has(announcement.publisher)) {
      if (this.strangers >= this.parts.config().limits.strangers) return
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
    this.timer = this.parts.clock.after(this.waitMs, () => {
      if (this.parts.catalog.store.fault()) return this.retryLater()
      const announcements = [...this.latest.values()]
      this.latest.clear()
      this.strangers = 0
      this.timer = undefined
      for (const announcement of announcements) this.retry(announcement)
    })
  }
}
