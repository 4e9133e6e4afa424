/** Keeps the connections to publishers within a share of the process's open files, so that the store and the servers have theirs. */
import { readFileSync } from 'node:fs'

/** Connections for each open file. It leaves half the files free, as a connection has two sockets while several addresses are tried. */
const SHARE = 1 / 4
/** For a system that does not tell its limit. Node raises the limit to the most that it may, which is seldom less. */
const ASSUMED_FILES = 8192

let files: number | undefined

export function openFileLimit(): number {
  try {
    return (files ??= Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? ASSUMED_FILES))
  } catch {
    return (files = ASSUMED_FILES)
  }
}

/** What has, or wants, a connection. */
export interface Holder {
  /** Closes the connection, and calls `release`. */
  disconnect(): void
}

class SocketBudget {
  #size = Infinity
  readonly #holders = new Set<Holder>()
  /** The longest idle first. */
  readonly #idle = new Set<Holder>()
  readonly #waiting = new Map<Holder, () => void>()

  /** Each thread has a budget of its own. */
  shareAmong(threads: number): void {
    this.#size = Math.min(this.#size, Math.max(1, Math.floor((openFileLimit() * SHARE) / threads)))
  }

  /** What to wait for before connecting; absent when there is room at once. `release` must follow, and also ends the wait. */
  acquire(holder: Holder): Promise<void> | undefined {
    if (this.#holders.size >= this.#size) this.#idle.values().next().value?.disconnect()
    if (this.#holders.size >= this.#size) return new Promise((resolve) => this.#waiting.set(holder, resolve))
    this.#holders.add(holder)
    return undefined
  }

  release(holder: Holder): void {
    this.#idle.delete(holder)
    this.#waiting.get(holder)?.()
    this.#waiting.delete(holder)
    if (!this.#holders.delete(holder)) return
    for (const [next, admit] of this.#waiting) {
      this.#waiting.delete(next)
      this.#holders.add(next)
      return admit()
    }
  }

  /** An idle connection gives way to whoever needs one. */
  setIdle(holder: Holder, isIdle: boolean): void {
    if (!isIdle) this.#idle.delete(holder)
    else if (this.#waiting.size > 0) holder.disconnect()
    else this.#idle.add(holder)
  }
}

/** Open files belong to the process, so all transports of a thread share this. */
export const socketBudget = new SocketBudget()
