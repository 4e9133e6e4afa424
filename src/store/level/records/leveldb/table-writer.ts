import { closeSync, fdatasyncSync, openSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { fixed32s, FOOTER_BYTES, MAGIC, tableName, TRAILER_BYTES, varints } from './coding.js'
import { storedChecksum } from './crc32c.js'

/** A table as a manifest lists it. */
export interface TableSummary {
  number: number
  bytes: number
  firstKey: Buffer
  lastKey: Buffer
}

/** A value that was put, at sequence number zero. */
const TAG = Buffer.of(1, 0, 0, 0, 0, 0, 0, 0)
const UNCOMPRESSED = Buffer.of(0)
const ONE_RESTART = fixed32s([0, 1])
/** A large table is synced as it grows: gigabytes in one sync would hold up the syncs of the records. */
const SYNC_BYTES = 64 * 2 ** 20

export function storedKey(key: Buffer): Buffer {
  return Buffer.concat([key, TAG])
}

/** An entry up to its value. */
function entryHead(key: Buffer, valueBytes: number): Buffer {
  return Buffer.concat([varints(0, key.length + TAG.length, valueBytes), storedKey(key)])
}

/**
 * Writes a LevelDB table, with each value in a block of its own. `level` would write every byte twice, to its log and
 * to a table, and would not tell where a value lies. Its calls block, so it is for worker threads and tiny tables.
 */
export class TableWriter {
  private readonly fd: number
  private readonly index: Buffer[] = []
  private size = 0
  private synced = 0
  private firstKey?: Buffer
  private lastKey?: Buffer

  constructor(
    folder: string,
    private readonly number: number
  ) {
    this.fd = openSync(join(folder, tableName(number)), 'wx')
  }

  /** Keys must ascend. Returns the position of the value in the file. */
  put(key: Buffer, value: Uint8Array): number {
    const head = entryHead(key, value.length)
    const position = this.size + head.length
    const handle = this.writeBlock(head, value, ONE_RESTART)
    this.index.push(Buffer.concat([entryHead(key, handle.length), handle]))
    this.firstKey ??= key
    this.lastKey = key
    if (this.size - this.synced >= SYNC_BYTES) this.sync()
    return position
  }

  /** Ends a table that has at least one value, and syncs it. */
  finish(): TableSummary {
    let offset = 0
    const restarts = this.index.map(({ length }) => (offset += length) - length)
    const noMetaBlocks = this.writeBlock(ONE_RESTART)
    const index = this.writeBlock(Buffer.concat(this.index), fixed32s([...restarts, restarts.length]))
    this.write(Buffer.concat([Buffer.concat([noMetaBlocks, index], FOOTER_BYTES - MAGIC.length), MAGIC]))
    this.sync()
    return { number: this.number, bytes: this.size, firstKey: this.firstKey as Buffer, lastKey: this.lastKey as Buffer }
  }

  close(): void {
    closeSync(this.fd)
  }

  private sync(): void {
    fdatasyncSync(this.fd)
    this.synced = this.size
  }

  /** Returns the block's position and length, encoded. */
  private writeBlock(...parts: Uint8Array[]): Buffer {
    const start = this.size
    for (const part of parts) this.write(part)
    this.write(Buffer.concat([UNCOMPRESSED, fixed32s([storedChecksum(...parts, UNCOMPRESSED)])]))
    return varints(start, this.size - start - TRAILER_BYTES)
  }

  private write(bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length;) done += writeSync(this.fd, bytes, done)
    this.size += bytes.length
  }
}
