/** The one place where a file that a person saved becomes text. */

function utf32(bytes: Buffer, littleEndian: boolean): string {
  let text = ''
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at)
    text += String.fromCodePoint(point > 0x10ffff ? 0xfffd : point)
  }
  return text
}

/** Our files begin with an ASCII character, so without a byte-order mark its zero bytes tell the encoding. */
function decode(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 4)
  if (/^(fffe|..00)0000$/.test(start)) return utf32(bytes, true)
  if (/^0000(feff|00..)$/.test(start)) return utf32(bytes, false)
  if (/^(fffe|..00)/.test(start)) return bytes.toString('utf16le')
  if (/^(feff|00)/.test(start))
    return Buffer.from(bytes.subarray(0, bytes.length & ~1))
      .swap16()
      .toString('utf16le')
  return bytes.toString('utf8')
}

/** UTF-8, UTF-16 or UTF-32, with every line ending in `\n`. Bytes that are none of these become U+FFFD. */
export function decodeText(bytes: Buffer): string {
  const text = decode(bytes)
    .replaceAll('\ufeff', '')
    .replaceAll(/\r\r\n|\r\n?/g, '\n')
  return text.endsWith('\x1a') ? text.slice(0, -1) : text // Ctrl-Z, which some Windows tools append
}
