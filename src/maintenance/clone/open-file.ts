import { type FileHandle, open } from 'node:fs/promises'

/** Keeps the file that was last used open, for blocks that come file by file. */
export class OpenFile {
  private current?: { path: string; handle: Promise<FileHandle>; uses: Promise<unknown> }
  private closing: Promise<unknown> = Promise.resolve()

  constructor(private readonly flags: string | number) {}

  use<T>(path: string, work: (handle: FileHandle) => Promise<T>): Promise<T> {
    if (this.current?.path !== path) void this.close().catch(() => {})
    const file = (this.current ??= { path, handle: open(path, this.flags), uses: Promise.resolve() })
    const result = file.handle.then(work)
    file.uses = Promise.allSettled([file.uses, result]).then(() => {})
    return result
  }

  /** Waits for all work. Rejects if any file could not be closed, which is how some file systems report a failed write. */
  async close(): Promise<void> {
    const file = this.current
    this.current = undefined
    const closed = file?.uses.then(async () => (await file.handle.catch(() => undefined))?.close())
    this.closing = Promise.all([this.closing, closed]).then(() => {})
    await this.closing
  }
}
