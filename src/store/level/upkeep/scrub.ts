/** The scrub reads files only to find damage, so that it is found while the publishers can still repair it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { LONGEST_TIMER_MS } from '../../../util/clock.js'

/** The scrub pauses after reading about this much. */
const STEP_BYTES = 2 ** 20

/** A run, or a table of the records. */
export interface Scrubbed {
  bytes: number
  /** Reads it and reports any damage. Yields the bytes of each step. */
  read(): AsyncIterable<number>
}

/** Rotates the list at random, so that frequent restarts do not always scrub the same files. */
function fromRandomStart<T>(items: T[]): T[] {
  const first = Math.floor(Math.random() * items.length)
  return [...items.slice(first), ...items.slice(0, first)]
}

/** Reads all that `list` gives once in about `interval` milliseconds, evenly, and again and again until the signal aborts. */
export async function scrub(list: () => Promise<Scrubbed[]>, interval: number, signal: AbortSignal): Promise<void> {
  const pause = (share: number): Promise<void> => sleep(Math.min(interval * share, LONGEST_TIMER_MS), undefined, { signal, ref: false })
  async function pass(): Promise<void> {
    // This pause leaves the disk to a starting node, and keeps a pass that fails from spinning.
    await pause(0.01)
    const files = await list()
    const total = files.reduce((sum, { bytes }) => sum + bytes, STEP_BYTES)
    let unpaused = 0
    for (const file of fromRandomStart(files)) {
      for await (const bytes of file.read()) {
        signal.throwIfAborted()
        if ((unpaused += bytes) < STEP_BYTES) continue
        await pause(unpaused / total)
        unpaused = 0
      }
    }
    await pause((unpaused + STEP_BYTES) / total)
  }
  // A pass that fails, as when the process is short of descriptors, is tried again.
  while (!signal.aborted) await pass().catch(() => {})
}
