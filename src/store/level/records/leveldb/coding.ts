/**
 * What LevelDB's table files are made of (its doc/table_format.md).
 *
 *   table:  | data blocks | meta blocks | index block | footer |
 *   block:  | entries | restart offsets | their count |, then a trailer: | compression | checksum |
 *   entry:  | bytes shared with the key before | other key bytes | value bytes | key | value |, the lengths as varints
 *
 * A stored key ends in a tag of eight bytes. The index has an entry for each data block: a key that is no less
 * than the block's last, and the block's position and length.
 */
export const TAG_BYTES = 8
export const TRAILER_BYTES = 5
export const FOOTER_BYTES = 48
export const MAGIC = Buffer.from('57fb808b247547db', 'hex')

export function varints(...values: number[]): Buffer {
  const bytes: number[] = []
  for (let value of values) {
    for (; value >= 0x80; value = Math.floor(value / 0x80)) bytes.push((value % 0x80) | 0x80)
    bytes.push(value)
  }
  return Buffer.from(bytes)
}

export function fixed32s(values: number[]): Buffer {
  return Buffer.from(Uint32Array.from(values).buffer)
}

/** Reads varints one after another. Past the end of its bytes it gives zeros. */
export class VarintReader {
  at = 0

  constructor(readonly bytes: Uint8Array) {}

  next(): number {
    let value = 0
    for (let scale = 1; ; scale *= 0x80) {
      const byte = this.bytes[this.at++] ?? 0
      value += (byte & 0x7f) * scale
      if (byte < 0x80) return value
    }
  }
}

export function tableName(number: number): string {
  return `${String(number).padStart(6, '0')}.ldb`
}
