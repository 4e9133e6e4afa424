import { syncNames } from '../../util/files.js'
import type { ContextFile } from './context-file.js'

/** Syncs the files of one folder. Callers that come during a sync share the next. Once one has failed, all do. */
export class GroupSync {
  readonly #files = new Set<ContextFile>()
  #hasNewFile = true
  #last: Promise<void> = Promise.resolve()
  #isQueued = false

  constructor(private readonly folder: string) {}

  noteWrite(file: ContextFile): void {
    this.#files.add(file)
  }

  noteNewFile(): void {
    this.#hasNewFile = true
  }

  /** Resolves when all that was noted before this call is on disk. */
  synced(): Promise<void> {
    if (this.#isQueued || this.#files.size === 0) return this.#last
    this.#isQueued = true
    return (this.#last = this.#last.then(async () => {
      const [files, hasNewFile] = [[...this.#files], this.#hasNewFile]
      this.#files.clear()
      this.#isQueued = this.#hasNewFile = false
      for (const file of files) await file.sync()
      if (hasNewFile) await syncNames(this.folder)
    }))
  }
}
