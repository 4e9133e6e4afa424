import { commit, putJson, readJson, type Database } from '../chain/database.js'
import { TIME } from './records.js'

/** A longer gap between two readings means that the process was stopped, or the machine asleep. */
const LONGEST_STEP_MS = 5000

/** Milliseconds for which the sidecar has run, over all its starts. It must be read more often than `LONGEST_STEP_MS`. */
export class RunningTime {
  #time: number
  #readAt = performance.now()

  constructor(private readonly db: Database) {
    this.#time = readJson<number>(db, TIME) ?? 0
  }

  now(): number {
    const readAt = performance.now()
    this.#time += Math.min(readAt - this.#readAt, LONGEST_STEP_MS)
    this.#readAt = readAt
    return this.#time
  }

  /** A kill sets the time back to the last save, which only delays expiry. */
  save(): Promise<void> {
    return commit(this.db, (batch) => putJson(batch, TIME, Math.floor(this.now())))
  }
}
