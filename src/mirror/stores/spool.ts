import { randomUUID } from 'node:crypto'
import { type FileHandle, open, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const IN_MEMORY = 2 ** 20

/** A file that has no name, and so goes when it is closed or the process ends. */
async function temporaryFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `ipnid-mirror-${randomUUID()}`)
  const file = await open(path, 'ax+', 0o600)
  await rm(path)
  return file
}

/** Gathers the body of one request, as S3 wants its length first. Dozens grow at once, so a larger one waits in a temporary file. */
export class Spool {
  length = 0
  private readonly pieces: Uint8Array[] = []
  private file?: FileHandle

  get isOnDisk(): boolean {
    return this.length > IN_MEMORY
  }

  async add(piece: Uint8Array): Promise<void> {
    this.pieces.push(piece)
    this.length += piece.length
    if (this.isOnDisk) await (this.file ??= await temporaryFile()).appendFile(Buffer.concat(this.pieces.splice(0)))
  }

  /** Leaves it empty. */
  async take(): Promise<Uint8Array> {
    const { file, isOnDisk, length } = this
    this.length = 0
    if (!file || !isOnDisk) return Buffer.concat(this.pieces.splice(0))
    const bytes = Buffer.allocUnsafe(length)
    const { bytesRead } = await file.read(bytes, 0, length, 0)
    if (bytesRead < length) throw new Error('a temporary file is cut short')
    await file.truncate()
    return bytes
  }

  async close(): Promise<void> {
    await this.file?.close()
  }
}
