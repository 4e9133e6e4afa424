/** Holds requests for an advertisement's status until that is final, so that providers need not poll. */
import { EventEmitter } from 'node:events'
import type { CID } from 'multiformats/cid'
import type { AdvertisementStatus } from '../../status/types.js'
import { openFileLimit } from '../../transport/dial/socket-budget.js'
import type { Call } from '../reply.js'
import type { IndexerDependencies } from '../servers.js'

/** Proxies commonly give up on a request after a minute. */
const LONGEST_WAIT_MS = 60_000
const MOST_WAITERS = 1000
/**
 * No event tells of a removal, a change of policy or another node's work, so each waiter also reads the status again after a pause.
 * The pause grows with the number of waiters, which bounds their reads together.
 */
const PAUSE_MS = { least: 100, forEachWaiter: 4 }

const isFinal = ({ state }: AdvertisementStatus): boolean => state === 'indexed' || state === 'skipped'

/** One server's waiters. */
export class Waiters {
  /** Emits the CID of each advertisement that has been indexed or skipped. */
  private readonly finished = new EventEmitter().setMaxListeners(0)
  private isListening = false
  private size = 0

  constructor(private readonly given: IndexerDependencies) {}

  /** The status once it is final, or after `wait` milliseconds. A request for which there is no room gets it at once. */
  async status(call: Call, cid: CID, wait: number): Promise<AdvertisementStatus> {
    const { ingest, diagnosis, config, signal } = this.given
    const { connections, idleTimeout } = config().http
    // Waiters leave three quarters of the server's connections to other requests, also where open files limit those.
    const isFull = this.size >= Math.min(MOST_WAITERS, connections / 4, openFileLimit() / 16)
    if (wait === 0 || isFull) return ingest.advertisementStatus(cid)

    // The answer must come before the connection is dropped as idle.
    const end = performance.now() + Math.min(wait, LONGEST_WAIT_MS, 0.8 * idleTimeout)
    const name = cid.toString()
    let hasNews = true
    let wake: (() => void) | undefined
    let timer: NodeJS.Timeout | undefined
    const onNews = (): void => {
      hasNews = true
      wake?.()
    }
    this.listen()
    this.finished.on(name, onNews)
    this.size++
    try {
      for (;;) {
        // Ingest's answer first has every unwritten record stored, which slows the syncs. So it is asked only after news.
        const reading = hasNews ? ingest.advertisementStatus(cid) : diagnosis.storedStatus(name)
        hasNews = false
        const status = await reading
        const left = end - performance.now()
        if (isFinal(status) || left <= 0 || signal.aborted || call.isAbandoned) return status
        if (hasNews) continue
        const pause = Math.min(left, Math.max(PAUSE_MS.least, this.size * PAUSE_MS.forEachWaiter))
        await new Promise<void>((resolve) => (timer = setTimeout((wake = resolve), pause)))
        clearTimeout(timer)
      }
    } finally {
      this.size--
      this.finished.off(name, onNews)
    }
  }

  private listen(): void {
    if (this.isListening) return
    this.isListening = true
    const { finished } = this
    const { events, signal } = this.given
    for (const name of ['indexed', 'skipped'] as const) events.on(name, ({ cid }: { cid: string }) => finished.emit(cid))
    signal.addEventListener('abort', () => finished.eventNames().forEach((cid) => finished.emit(cid)))
  }
}
