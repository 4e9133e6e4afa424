import { setImmediate } from 'node:timers/promises'
import type { CID } from 'multiformats/cid'
import { keys, type Verification } from '../../catalog/records.js'
import type { Walk } from '../../catalog/sync-records.js'
import { linkText, parseLink } from '../../protocol/link.js'
import type { Assignment } from '../sync/assignment.js'
import type { Decoded } from '../workers/verifier.js'
import type { PublisherClient } from '../publisher-client.js'

/** Advertisements that may be fetched, and not yet applied. */
const MAX_AHEAD = 32

export interface Verified {
  cid: string
  verification: Verification
}

/** Fetches down a chain from a walk's cursor for as long as the walk will need the next, while those before are verified and applied. */
export class ReadAhead {
  private readonly assignment: Assignment
  private readonly ready: Promise<Verified>[] = []
  private readonly controller = new AbortController()
  private isDone = false
  /** Wakes whichever side waits: the walk when nothing is ready, the fetching when too much is. */
  private wake?: () => void

  constructor(assignment: Assignment, source: PublisherClient, walk: Walk) {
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
  async take(): Promise<Verified | undefined> {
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

  private push(verified: Promise<Verified>): void {
    this.ready.push(quietly(verified))
    this.wake?.()
  }

  private async run(source: PublisherClient, walk: Walk): Promise<void> {
    const { assignment } = this
    const { chain, parts, publisher } = assignment
    const { signal } = this.controller
    const fetch = (link: CID): Promise<Decoded> =>
      source.block(
        link,
        'Advertisement',
        async (bytes) => {
          const decoded = await parts.verifier.decode(link, bytes, publisher)
          assignment.progressed(1, 0, 0, bytes.length)
          return decoded
        },
        signal
      )
    const isNeeded = async (cid: string): Promise<boolean> => {
      const stored = await chain.recordStore.get(keys.ad(cid, publisher), true)
      return !stored || (walk.refetch === true && stored.position[0] < chain.record.base)
    }

    let cid = walk.cursor
    for (let fetching = fetch(parseLink(cid)), depth = walk.depth; ;) {
      const decoded = await fetching
      const link = ++depth === walk.limit ? undefined : decoded.previous
      const next = link && linkText(link)
      const goesOn = link && next && (await isNeeded(next))
      // The next request goes out first, at the end of this turn of the event loop, so that the publisher works while this advertisement is checked.
      const early = goesOn && this.ready.length < MAX_AHEAD ? quietly(fetch(link)) : undefined
      if (early) await setImmediate()
      this.push(this.verified(cid, decoded))
      if (!goesOn) return
      while (!early && this.ready.length >= MAX_AHEAD && !signal.aborted) await this.woken()
      if (signal.aborted) return
      fetching = early ?? fetch(link)
      cid = next
    }
  }

  private async verified(cid: string, decoded: Decoded): Promise<Verified> {
    const { parts, publisher } = this.assignment
    const { verification, dropped = [] } = await decoded.verify()
    for (const reason of dropped) parts.logger.warn({ publisher, cid, reason }, 'extended providers were left out')
    return { cid, verification }
  }
}

/** For a failure that is heard when its turn comes, if that comes. */
function quietly<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}
