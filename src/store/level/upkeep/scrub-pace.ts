/** What the scrub of the runs and that of the records' tables share. */
import { setTimeout as sleep } from 'node:timers/promises'
import { LONGEST_TIMER_MS } from '../../../util/clock.js'

/** Rejects when the signal aborts. It keeps no process alive. */
export function scrubPause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(Math.min(ms, LONGEST_TIMER_MS), undefined, { signal, ref: false })
}

/** Rotates the list at random, so that frequent restarts do not always scrub the same files. */
export function fromRandomStart<T>(items: readonly T[]): T[] {
  const first = Math.floor(Math.random() * items.length)
  return [...items.slice(first), ...items.slice(0, first)]
}
