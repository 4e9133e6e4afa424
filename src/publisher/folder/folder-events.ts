/**
 * Hears which names change below a folder. It has one watch for each folder, where Node's recursive watch on Linux has one for
 * each file, and it hears only of the folders that are published.
 */
import { type FSWatcher, watch } from 'node:fs'
import { relativeOf, type TreeEntry } from '../content/tree.js'
import { isAbsence, type Suspects } from './differences.js'

/** Linux queues 16,384 events for a process by default, and Node does not say when it has dropped some. */
const BURST = 4096

/** For all watched folders, as they share that queue. */
const heard = { inThisTurn: 0, bursts: 0 }

function countEvent(): void {
  if (heard.inThisTurn++ === 0) setImmediate(() => (heard.inThisTurn = 0))
  if (heard.inThisTurn === BURST) heard.bursts++
}

/** A folder's watch, and those of the folders in it. */
interface Watch {
  watcher?: FSWatcher
  below: Map<string, Watch>
}

function close({ watcher, below }: Watch): void {
  watcher?.close()
  below.forEach(close)
}

export class FolderEvents {
  /** Why a folder has no watch, such as the system's limit. Only a whole scan then finds its changes. */
  failure: unknown
  #top: Watch = { below: new Map() }
  #suspects: Suspects = new Map()
  #bursts = heard.bursts

  get hasSuspects(): boolean {
    return this.#suspects === 'all' || this.#suspects.size > 0 || this.#bursts !== heard.bursts
  }

  /** To be called before the folder is listed, and after the folder above it. */
  watch({ path, relative }: TreeEntry): void {
    let at = this.#top
    for (const name of relative === '' ? [] : relative.split('/'))
      at = at.below.get(name) ?? at.below.set(name, { below: new Map() }).get(name)!
    at.watcher?.close()
    try {
      at.watcher = watch(path, { persistent: false }, (_, name) => {
        countEvent()
        this.suspect(name === null ? relative : relativeOf(relative, name))
      }).on('error', () => this.suspect(relative))
    } catch (error) {
      if (!isAbsence(error)) this.failure = error
    }
  }

  /** Notes that `relative`, and all below it, may have changed. */
  suspect(relative: string): void {
    const names = relative.split('/')
    let at = relative === '' ? (this.#suspects = 'all') : this.#suspects
    for (const [index, name] of names.entries()) {
      if (at === 'all') break
      at = at.set(name, index === names.length - 1 ? 'all' : (at.get(name) ?? new Map())).get(name)!
    }
  }

  /** Ends the watches among the suspects, which the scan of those sets again where a folder is left. */
  take(): Suspects {
    const suspects = this.#bursts === heard.bursts ? this.#suspects : 'all'
    this.#suspects = new Map()
    this.#bursts = heard.bursts
    const release = ({ below }: Watch, names: Map<string, Suspects>): void => {
      for (const [name, inner] of names) {
        const child = below.get(name)
        if (child && inner !== 'all') release(child, inner)
        else if (child && below.delete(name)) close(child)
      }
    }
    if (suspects === 'all') this.close()
    else release(this.#top, suspects)
    return suspects
  }

  close(): void {
    close(this.#top)
    this.#top = { below: new Map() }
    this.failure = undefined
  }
}
