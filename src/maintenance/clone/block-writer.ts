import { constants } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { type Block, BLOCK_BYTES } from './blocks.js'
import { OpenFile } from './open-file.js'

/** Node's types lack it. Its memory is the only kind that is sure to begin at a page's boundary, as a direct write needs. */
declare const WebAssembly: { Memory: new (size: { initial: number }) => { buffer: ArrayBuffer } }

const WASM_PAGE_BYTES = 2 ** 16
const LONGEST_WRITE = 8 * BLOCK_BYTES
/** Where writes go through the page cache, the disk is told to write after this many bytes, so that it works during the transfer. */
const SYNC_BYTES = 16 * 2 ** 20

/** Blocks that follow each other in one file, at the start of `buffer`. */
interface Extent {
  buffer: Buffer
  path: string
  position: number
  length: number
}

const spareBuffers: Buffer[] = []

function alignedBuffer(): Buffer {
  return spareBuffers.pop() ?? Buffer.from(new WebAssembly.Memory({ initial: LONGEST_WRITE / WASM_PAGE_BYTES }).buffer)
}

/**
 * Writes blocks into files that exist. Those that arrive during one write share the next. Where the system can, whole blocks
 * go straight to the disk, since filling the page cache costs more than receiving and checking them.
 */
export class BlockWriter {
  private readonly cached = new OpenFile(constants.O_WRONLY)
  private readonly direct = new OpenFile(constants.O_WRONLY | constants.O_DIRECT)
  private canWriteDirectly = 'O_DIRECT' in constants
  private gathered?: Extent
  private writing?: Promise<void>
  private readonly unsynced = new Set<string>()
  private unsyncedBytes = 0
  private syncing?: Promise<void>
  private failure?: Error

  constructor(private readonly folder: string) {}

  /** Resolves once it has copied the parts. Rejects if an earlier write has failed. */
  async add({ file, position, length }: Block, parts: Buffer[]): Promise<void> {
    const path = join(this.folder, file.name)
    const isContinued = (extent: Extent): boolean =>
      extent.path === path && extent.position + extent.length === position && extent.length + length <= LONGEST_WRITE
    while (this.gathered && !isContinued(this.gathered)) await this.writing
    if (this.failure) throw this.failure
    const extent = (this.gathered ??= { buffer: alignedBuffer(), path, position, length: 0 })
    for (const part of parts) extent.length += part.copy(extent.buffer, extent.length)
    this.writeGathered()
  }

  /** Resolves when every block is in its file, though not yet synced. */
  async drain(): Promise<void> {
    while (this.writing) await this.writing
    await Promise.all([this.cached.close(), this.direct.close().catch(() => {})]).catch(this.fail)
    await this.syncing
    if (this.failure) throw this.failure
  }

  private readonly fail = (error: Error): void => {
    this.failure ??= error
  }

  private writeGathered(): void {
    const extent = this.gathered
    if (!extent || this.writing) return
    this.gathered = undefined
    this.writing = this.write(extent)
      .catch(this.fail)
      .then(() => {
        spareBuffers.push(extent.buffer)
        this.writing = undefined
        this.writeGathered()
      })
  }

  private async write(extent: Extent): Promise<void> {
    const { buffer, path, position, length } = extent
    const direct = await this.writeDirectly(extent)
    if (direct === length) return
    await this.cached.use(path, async (handle) => {
      // A disk that fills up takes part of a write, and tells why only at the next.
      for (let done = direct; done < length;) done += (await handle.write(buffer, done, length - done, position + done)).bytesWritten
    })
    this.unsynced.add(path)
    if ((this.unsyncedBytes += length - direct) < SYNC_BYTES) return
    this.syncing ??= this.sync()
      .catch(this.fail)
      .finally(() => (this.syncing = undefined))
  }

  /** Resolves to how many bytes it has written. After any failure the page cache takes over, and meets the error again if it is real. */
  private async writeDirectly({ buffer, path, position, length }: Extent): Promise<number> {
    const whole = length - (length % BLOCK_BYTES)
    if (whole === 0 || !this.canWriteDirectly) return 0
    try {
      return (await this.direct.use(path, (handle) => handle.write(buffer, 0, whole, position))).bytesWritten
    } catch {
      this.canWriteDirectly = false
      return 0
    }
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
