import { mkdir, readdir, rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf, messageOf } from '../../../errors.js'
import type { Logger } from '../../../log.js'
import { syncFolder, syncNames } from '../../../util/files.js'

const UNFINISHED = '.unfinished'

const namesIn = (folder: string): Promise<string[]> => readdir(folder).catch(() => [])

/** The runs' folders: `runs/<id>` once a run is whole, `runs/<id>.unfinished` before, and `aside/run-<id>` when the store does without it. */
export class RunFolders {
  private readonly aside: string
  private nextId = 1

  constructor(
    private readonly folder: string,
    private readonly logger: Logger
  ) {
    this.aside = join(dirname(folder), 'aside')
  }

  pathOf(id: number): string {
    return join(this.folder, String(id))
  }

  /**
   * Clears away what the manifest does not name, as far as the disk can be written. A whole run is kept: it is most
   * likely left from a crash, but the manifest that named it may have been lost.
   */
  async removeOthers(named: number[]): Promise<void> {
    const names = await namesIn(this.folder)
    const ids = [...names, ...(await namesIn(this.aside))].map((name) => Number(/^(?:run-)?(\d+)/.exec(name)?.[1] ?? 0))
    this.nextId = [...named, ...ids].reduce((most, id) => Math.max(most, id), 0) + 1
    for (const name of names) {
      if (name.endsWith(UNFINISHED)) await rm(join(this.folder, name), { recursive: true, force: true }).catch(() => {})
      else if (/^\d+$/.test(name) && !named.includes(Number(name))) await this.moveAside(Number(name), 'the manifest does not name it')
    }
  }

  /** An id that no folder has, in `runs` or in `aside`. */
  takeId(): number {
    return this.nextId++
  }

  /**
   * Has `write` make a folder, which then takes the run's name and survives a power cut. Nothing is left of one that fails.
   * `write` is called before this returns: a thread's buffer must be written before the next run's postings reach it.
   */
  async create<T>(id: number, write: (folder: string) => Promise<T>): Promise<T> {
    const path = this.pathOf(id)
    try {
      const result = await write(path + UNFINISHED)
      await rename(path + UNFINISHED, path)
      await syncFolder(path)
      // `runs` itself may be new.
      await syncNames(dirname(this.folder))
      return result
    } catch (error) {
      await Promise.allSettled([path + UNFINISHED, path].map((each) => rm(each, { recursive: true, force: true })))
      throw error
    }
  }

  remove(id: number): Promise<void> {
    return rm(this.pathOf(id), { recursive: true, force: true })
  }

  /** If this fails, the next start tries again. */
  async moveAside(id: number, reason: string): Promise<void> {
    try {
      await mkdir(this.aside, { recursive: true })
      const isTaken = (await namesIn(this.aside)).includes(`run-${id}`)
      const folder = join(this.aside, isTaken ? `run-${id}-${Date.now()}` : `run-${id}`)
      await rename(this.pathOf(id), folder)
      this.logger.warn({ folder, reason }, 'a run was set aside; nothing reads or deletes it there')
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') this.logger.warn({ run: id, error: messageOf(error) }, 'an unused run could not be set aside')
    }
  }
}
