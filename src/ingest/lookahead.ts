import { CID } from 'multiformats/cid'
import { keys, type Verdict, type Walk } from '../catalog/records.js'
import type { Assignment } from './assignment.js'
import { judge, readAdvertisement } from './judge.js'
import type { Source } from './source.js'

/** Advertisements that may be fetched, and not yet applied. */
const MAX_AHEAD = 8

export interface Judged {
  cid: string
  verdict: Verdict
}

/** Fetches down a chain from a walk's cursor for as long as the walk will need the next, while those before are verified and applied. */
export class Lookahead {
  private readonly assignment: Assignment
  private readonly ready: Promise<Judged>[] = []
  private readonly controller = new AbortController()
  private isDone = false
  /** Wakes whichever side waits: the walk when nothing is ready, the fetching when too much is. */
  private wake?: () => void

  constructor(assignment: Assignment, source: Source, walk: Walk) {
    const { signal } = assignment
    const abort = (): void => this.stop()
    this.assignment = assignment
    signal.addEventListener('abort', abort)
    if (signal.aborted) this.stop()
    void this.run(source, walk)
      .catch((error: unknown) => this.push(Promise.reject(error)))
      .finally(() => {
        signal.removeEventListener('abort', abort)
        this.isDone = true
        this.wake?.()
      })
  }

  /** The next advertisement, or the failure to fetch it; nothing at the end. */
  async take(): Promise<Judged | undefined> {
    while (this.ready.length === 0 && !this.isDone) await this.woken()
    this.wake?.()
    return this.ready.shift()
  }

  stop(): void {
    if (!this.isDone) this.controller.abort()
    this.wake?.()
  }

  private woken(): Promise<void> {
    return new Promise((resolve) => (this.wake = resolve))
  }

  private push(judged: Promise<Judged>): void {
    // A failure is heard when its turn comes, if that comes.
    judged.catch(() => {})
    this.ready.push(judged)
    this.wake?.()
  }

  private async run(source: Source, walk: Walk): Promise<void> {
    const { assignment } = this
    const { chain, parts, publisher } = assignment
    const { signal } = this.controller
    for (let next = CID.parse(walk.cursor), depth = walk.depth; !signal.aborted; ) {
      const { limits } = parts.config()
      const link = next
      const cid = link.toString()
      const ad = await source.block(link, 'Advertisement', (bytes) => {
        const read = readAdvertisement(link, bytes, limits)
        assignment.progressed(1, 0, 0, bytes.length)
        return read
      }, signal)
      this.push(judge(ad, publisher, limits).then(({ dropped = [], ...verdict }) => {
        for (const reason of dropped) parts.logger.warn({ publisher, cid, reason }, 'extended providers were left out')
        return { cid, verdict }
      }))
      if ('refused' in ad || !ad.previous || ++depth === walk.limit) return
      next = ad.previous
      const stored = await chain.ledger.get(keys.ad(next.toString(), publisher), true)
      if (stored && !(walk.refetch && stored.position[0] < chain.record.base)) return
      while (this.ready.length >= MAX_AHEAD && !signal.aborted) await this.woken()
    }
  }
}
