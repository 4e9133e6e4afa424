import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { type Block, BLOCK_BYTES } from './blocks.js'
import { KEPT_BYTES } from './bulk-get.js'
import { OpenFile } from './open-file.js'

/** The oldest write must end before its memory is used again. The rest is for the block that is being read, and a chunk at each end. */
const WRITES_IN_FLIGHT = KEPT_BYTES / BLOCK_BYTES - 4
/** The disk is told to write after this many bytes, so that it works during the transfer and not after it. */
const SYNC_BYTES = 16 * 2 ** 20

/** Writes blocks into files that exist, while the next ones arrive. */
export class BlockWriter {
  private readonly folder: string
  private readonly file = new OpenFile('r+')
  private readonly writes: Promise<void>[] = []
  private readonly unsynced = new Set<string>()
  private unsyncedBytes = 0
  private syncing?: Promise<void>
  private failure?: Error

  constructor(folder: string) {
    this.folder = folder
  }

  /** Resolves when there is room for more. Rejects if an earlier write has failed. */
  async add(block: Block, parts: Buffer[]): Promise<void> {
    if (this.writes.push(this.write(block, parts).catch(this.fail)) > WRITES_IN_FLIGHT) await this.writes.shift()
    if (this.failure) throw this.failure
  }

  /** Resolves when every block is in its file, though not yet synced. */
  async drain(): Promise<void> {
    await Promise.all(this.writes.splice(0))
    await this.file.close().catch(this.fail)
    await this.syncing
    if (this.failure) throw this.failure
  }

  private readonly fail = (error: Error): void => {
    this.failure ??= error
  }

  private async write({ file, position, length }: Block, parts: Buffer[]): Promise<void> {
    const path = join(this.folder, file.name)
    await this.file.use(path, async (handle) => {
      // A disk that fills up takes part of a write, and tells why only at the next.
      for (let done = (await handle.writev(parts, position)).bytesWritten; done < length;)
        done += (await handle.write(Buffer.concat(parts), done, length - done, position + done)).bytesWritten
    })
    this.unsynced.add(path)
    if ((this.unsyncedBytes += length) < SYNC_BYTES) return
    this.syncing ??= this.sync()
      .catch(this.fail)
      .finally(() => (this.syncing = undefined))
  }

  private async sync(): Promise<void> {
    const paths = [...this.unsynced]
    this.unsynced.clear()
    this.unsyncedBytes = 0
    for (const path of paths) {
      const handle = await open(path, 'r+')
      await handle.datasync().finally(() => handle.close())
    }
  }
}
