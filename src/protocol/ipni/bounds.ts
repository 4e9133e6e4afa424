/** Checks made on raw bytes before a decoder builds anything, so that no input can exhaust the stack or the heap. */
import { view } from '../bytes.js'
import { ProtocolError } from '../errors.js'

/** The nesting that the recursive decoders are sure to survive, whatever is configured. */
export const DEEPEST = 512

export function checkDepth(depth: number, nesting: number): void {
  const limit = Math.min(nesting, DEEPEST)
  if (depth > limit) throw new ProtocolError('ERR_LIMIT', `lists and maps are nested deeper than limits.nesting (${limit})`)
}

/** One byte of input can decode to some hundred in memory. The densest real block, a HAMT, has one value for every 12 bytes. */
function checkValues(values: number, size: number): void {
  if (values > 2 ** 17 + size / 12) throw new ProtocolError('ERR_LIMIT', `${size} bytes hold more values than any block of that size needs`)
}

/** The offset of the quote that closes the JSON string which opens at `start`. */
export function endOfString(bytes: Uint8Array, start: number): number {
  let at = start + 1
  while (at < bytes.length && bytes[at] !== 0x22) at += bytes[at] === 0x5c ? 2 : 1
  return at
}

export function checkJsonBounds(bytes: Uint8Array, nesting: number): void {
  const text = view(bytes)
  let depth = 0
  let values = 0
  for (let i = 0; i < text.length; i++) {
    const byte = text[i]
    if (byte === 0x22) {
      i = endOfString(text, i)
    } else if (byte === 0x5b || byte === 0x7b) {
      // Bytes are spelled as two maps, which are no nesting: the decoder makes the exact check.
      checkDepth(++depth - 2, nesting)
      values++
    } else if (byte === 0x5d || byte === 0x7d) {
      depth--
    } else if (byte === 0x2c) {
      values++
    }
  }
  checkValues(values, text.length)
}

/** The length of the CBOR value that starts the bytes. */
export function checkCborBounds(bytes: Uint8Array, nesting: number, mostValues = Infinity): number {
  /** How many items each open list or map still needs. */
  const open = [1]
  let offset = 0
  let values = 0
  let tagged = false
  while (open.length > 0) {
    const major = bytes[offset] >> 5
    let argument = bytes[offset++] & 31
    if (argument > 27) throw new ProtocolError('ERR_MALFORMED', 'a CBOR value has an indefinite or reserved length')
    if (argument > 23) {
      const end = offset + 2 ** (argument - 24)
      for (argument = 0; offset < end; offset++) argument = argument * 256 + bytes[offset]
    }
    if (major === 2 || major === 3) offset += argument
    if (!(offset <= bytes.length)) throw new ProtocolError('ERR_MALFORMED', 'a CBOR value is cut short')
    if (tagged && major !== 2) throw new ProtocolError('ERR_MALFORMED', 'a CBOR tag holds something other than a link')
    tagged = major === 6
    if (tagged) continue
    if (++values > mostValues) throw new ProtocolError('ERR_LIMIT', `it holds more than ${mostValues} values`)
    open[open.length - 1]--
    if (major === 4 || major === 5) {
      checkDepth(open.length, nesting)
      open.push(major === 4 ? argument : argument * 2)
    }
    while (open.at(-1) === 0) open.pop()
  }
  checkValues(values, bytes.length)
  return offset
}
