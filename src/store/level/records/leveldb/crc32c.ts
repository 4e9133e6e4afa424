/** CRC-32C, the checksum of LevelDB's files. Node has only plain CRC-32. It takes eight bytes a step, since every byte of a run passes through it. */
const TABLE = new Int32Array(8 * 256)
for (let byte = 0; byte < 256; byte++) {
  let crc = byte
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (-(crc & 1) & 0x82f63b78)
  TABLE[byte] = crc
}
for (let at = 256; at < TABLE.length; at++) TABLE[at] = (TABLE[at - 256] >>> 8) ^ TABLE[TABLE[at - 256] & 0xff]

/** A function of its own, as V8 compiles a long loop before it has seen the code after it, and then discards the result. */
function extendByEights(crc: number, view: DataView, length: number): number {
  const table = TABLE
  for (let at = 0; at < length; at += 8) {
    const low = crc ^ view.getInt32(at, true)
    const high = view.getInt32(at + 4, true)
    crc =
      table[0x700 + (low & 0xff)] ^
      table[0x600 + ((low >>> 8) & 0xff)] ^
      table[0x500 + ((low >>> 16) & 0xff)] ^
      table[0x400 + (low >>> 24)] ^
      table[0x300 + (high & 0xff)] ^
      table[0x200 + ((high >>> 8) & 0xff)] ^
      table[0x100 + ((high >>> 16) & 0xff)] ^
      table[high >>> 24]
  }
  return crc
}

/** Takes a running CRC, which starts as -1, over more bytes. */
export function extend(crc: number, bytes: Uint8Array): number {
  const whole = bytes.length - (bytes.length % 8)
  crc = extendByEights(crc, new DataView(bytes.buffer, bytes.byteOffset, whole), whole)
  for (let at = whole; at < bytes.length; at++) crc = (crc >>> 8) ^ TABLE[(crc ^ bytes[at]) & 0xff]
  return crc
}

/** A running CRC, rotated and offset as LevelDB stores it. */
export function masked(running: number): number {
  const crc = ~running
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

/** The stored checksum of the parts in a row. */
export function storedChecksum(...parts: Uint8Array[]): number {
  return masked(parts.reduce(extend, -1))
}
