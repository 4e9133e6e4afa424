/**
 * LevelDB's log format (its doc/log_format.md), which its manifest has too. A file is blocks of 32 KiB, and a record
 * is cut into fragments that cross no block's edge.
 *
 *   fragment:  | checksum (4) | length (2) | type (1) | bytes |
 */
import { storedChecksum } from './crc32c.js'

const BLOCK_BYTES = 32_768
const HEADER_BYTES = 7
const SECTOR_BYTES = 512
const [WHOLE, FIRST, MIDDLE, LAST] = [1, 2, 3, 4]

interface LogContents {
  records: Buffer[]
  /** `torn`: the last write is incomplete, as a crash leaves it. `damaged`: no crash explains what is wrong. */
  state: 'whole' | 'torn' | 'damaged'
}

/** The type of the fragment from `at` to `end`, if it is sound. */
function soundType(block: Buffer, at: number, end: number): number | undefined {
  const type = block[at + 6]
  const isSound =
    end <= block.length && type >= WHOLE && type <= LAST && storedChecksum(block.subarray(at + 6, end)) === block.readUInt32LE(at)
  return isSound ? type : undefined
}

/** Where the fragment ends if only one bit of its length is wrong. Such a fragment would pass for a torn one, and hide all after it. */
function correctedEnd(block: Buffer, at: number): number | undefined {
  const ends = Array.from({ length: 16 }, (_, bit) => at + HEADER_BYTES + (block.readUInt16LE(at + 4) ^ (1 << bit)))
  return ends.find((end) => soundType(block, at, end))
}

/** A write that a crash has cut off lacks its end, or whole sectors, which read as zeros. */
function looksTorn(block: Buffer, at: number, end: number): boolean {
  if (end > block.length) return end <= BLOCK_BYTES
  for (let from = at, to; from < end; from = to) {
    to = from - (from % SECTOR_BYTES) + SECTOR_BYTES
    if (block.subarray(from, to).every((byte) => byte === 0)) return true
  }
  return false
}

/** Gives every sound record. LevelDB itself drops the rest of a block after a bad fragment, and tells nobody. */
export function readLog(file: Buffer): LogContents {
  const log: LogContents = { records: [], state: 'whole' }
  let parts: Buffer[] = []
  const noteBreak = (state: LogContents['state']): void => {
    parts = []
    if (log.state === 'whole') log.state = state
  }
  for (let start = 0; start < file.length; start += BLOCK_BYTES) {
    const block = file.subarray(start, start + BLOCK_BYTES)
    let at = 0
    // Fragments are sought only where a header points: bytes inside one come from publishers, and may imitate one.
    for (let end; at + HEADER_BYTES <= block.length; at = end) {
      end = at + HEADER_BYTES + block.readUInt16LE(at + 4)
      let type = soundType(block, at, end)
      if (!type) {
        const corrected = correctedEnd(block, at)
        if (corrected === undefined) {
          noteBreak(looksTorn(block, at, end) ? 'torn' : 'damaged')
          continue
        }
        log.state = 'damaged'
        type = soundType(block, at, (end = corrected))
      }
      const isStart = type === WHOLE || type === FIRST
      if (isStart !== (parts.length === 0)) noteBreak('damaged')
      if (!isStart && parts.length === 0) continue
      parts.push(block.subarray(at + HEADER_BYTES, end))
      if (type === FIRST || type === MIDDLE) continue
      log.records.push(parts.length === 1 ? parts[0] : Buffer.concat(parts))
      parts = []
      // Each write is synced before the next begins, so only the last can be torn.
      if (log.state === 'torn') log.state = 'damaged'
    }
    if (at < block.length && block.length < BLOCK_BYTES) noteBreak('torn')
  }
  if (parts.length > 0) noteBreak('torn')
  return log
}

/** A file of one record. */
export function encodeLog(record: Buffer): Buffer {
  const parts: Buffer[] = []
  for (let at = 0; at < record.length; at += BLOCK_BYTES - HEADER_BYTES) {
    const fragment = record.subarray(at, at + BLOCK_BYTES - HEADER_BYTES)
    const isLast = at + fragment.length === record.length
    const header = Buffer.alloc(HEADER_BYTES)
    header.writeUInt16LE(fragment.length, 4)
    header[6] = at === 0 ? (isLast ? WHOLE : FIRST) : isLast ? LAST : MIDDLE
    header.writeUInt32LE(storedChecksum(header.subarray(6), fragment))
    parts.push(header, fragment)
  }
  return Buffer.concat(parts)
}
