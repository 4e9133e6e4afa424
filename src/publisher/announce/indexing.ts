/** Waits until an indexer has indexed some advertisements. */
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf } from '../../errors.js'
import { LONGEST_TIMER_MS } from '../../util/clock.js'
import { unlessAborted } from '../../util/unless-aborted.js'
import type { Announcer } from './announcer.js'
import { type IngestClient, LONGEST_WAIT_MS } from './ingest-client.js'
import type { IndexerStatus, WaitOptions } from '../types.js'

const FIRST_WAIT_MS = 250
/** The least time from one request to the next, for an indexer that answers without waiting. */
const FIRST_POLL_MS = 10
const LONGEST_POLL_MS = 2000

export interface AnnouncedIndexer {
  client: IngestClient
  announcer: Announcer
}

async function statusOf(
  { client, announcer }: AnnouncedIndexer,
  advertisement: string,
  publisher: string,
  wait: number,
  signal: AbortSignal
): Promise<IndexerStatus> {
  // An announce that is under way may yet be refused.
  await unlessAborted(announcer.settled(), signal)
  const { failure } = announcer
  if (failure) return { indexer: client.name, state: failure.refused ? 'refused' : 'pending', reason: failure.reason }
  try {
    const { state, reason } = await client.status(advertisement, publisher, wait, signal)
    return { indexer: client.name, state, ...(reason && { reason }) }
  } catch (error) {
    return { indexer: client.name, state: 'pending', reason: messageOf(error) }
  }
}

/** Asks until the state is no longer `pending`, or the time is up. Each advertisement is asked about, as they may be indexed in any order. */
export async function waitForIndexer(
  indexer: AnnouncedIndexer,
  advertisements: string[],
  publisher: string,
  options: WaitOptions
): Promise<IndexerStatus> {
  const { timeout = 60_000, onStatus, signal } = options
  const end = new AbortController()
  const stop = (): void => end.abort()
  const timer = timeout <= LONGEST_TIMER_MS ? setTimeout(stop, timeout) : undefined
  signal?.addEventListener('abort', stop)
  const waiting = [...new Set(advertisements)]
  let last: IndexerStatus = { indexer: indexer.client.name, state: 'pending' }
  const start = performance.now()
  /** A pending advertisement's reason comes only when a wait ends. So the waits start short, and end before the time is up. */
  function ask(): Promise<IndexerStatus> {
    const spent = performance.now() - start
    const wait = Math.min(Math.max(spent, FIRST_WAIT_MS), LONGEST_WAIT_MS, Math.max(timeout - spent, 0) / 2)
    return statusOf(indexer, waiting[0], publisher, wait, end.signal)
  }
  try {
    for (let pause = FIRST_POLL_MS; !signal?.aborted; pause = Math.min(pause * 1.5, LONGEST_POLL_MS)) {
      const askedAt = performance.now()
      let status = await ask()
      while (status.state === 'indexed' && waiting.length > 1) {
        waiting.shift()
        status = await ask()
      }
      if (end.signal.aborted) break
      if (status.state !== last.state || status.reason !== last.reason) onStatus?.(status)
      last = status
      if (status.state !== 'pending') break
      await sleep(Math.max(askedAt + pause - performance.now(), 0), undefined, { signal: end.signal })
    }
  } catch (error) {
    if (!end.signal.aborted) throw error
  } finally {
    clearTimeout(timer)
    signal?.removeEventListener('abort', stop)
    stop()
  }
  signal?.throwIfAborted()
  return last
}
