/**
 * One write, as LevelDB logs it (its db/write_batch.cc). Each row takes the next sequence number.
 *
 *   | first sequence number (8) | rows (4) | then for each: | 1 | key | value |, or | 0 | key | for a deletion
 */
import { VarintReader, varints } from './coding.js'

const HEADER_BYTES = 12

/** One version of a key. The highest sequence number is the current one. */
export interface Row {
  /** One character for each byte, so that keys compare as LevelDB compares them. */
  key: string
  sequence: number
  /** Absent: the key is deleted. */
  value?: Buffer
  /** Its tag says neither a value nor a deletion, or a deletion that has a value. */
  isMistagged?: true
}

/** Reads bytes that follow their length. */
export function nextBytes(reader: VarintReader): Buffer {
  const length = reader.next()
  return (reader.bytes as Buffer).subarray(reader.at, (reader.at += length))
}

export function withLength(bytes: Buffer): Buffer[] {
  return [varints(bytes.length), bytes]
}

export function decodeBatch(record: Buffer): Row[] {
  const reader = new VarintReader(record)
  const rows: Row[] = []
  const first = Number(record.readBigUInt64LE())
  for (reader.at = HEADER_BYTES; reader.at < record.length;) {
    const isPut = reader.next() === 1
    rows.push({ key: nextBytes(reader).toString('latin1'), sequence: first + rows.length, value: isPut ? nextBytes(reader) : undefined })
  }
  return rows
}

/** Its sequence numbers start at zero. */
export function encodeBatch(rows: ReadonlyMap<string, Row>): Buffer {
  const header = Buffer.alloc(HEADER_BYTES)
  header.writeUInt32LE(rows.size, 8)
  const parts: Buffer[] = [header]
  for (const { key, value } of rows.values())
    parts.push(varints(value ? 1 : 0), ...withLength(Buffer.from(key, 'latin1')), ...(value ? withLength(value) : []))
  return Buffer.concat(parts)
}
