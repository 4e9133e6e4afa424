/** Base58 and base32 for every lookup and every link. Property tests hold them equal to those of `multiformats`. */

function valuesOf(alphabet: string): Int8Array {
  return Int8Array.from({ length: 128 }, (_, code) => alphabet.indexOf(String.fromCharCode(code)))
}

const BASE58 = valuesOf('123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz')
const BASE32_DIGITS = 'abcdefghijklmnopqrstuvwxyz234567'
const BASE32 = valuesOf(BASE32_DIGITS)

/** The number being read, least significant limb first. Sixteen bits times 58² stays a small integer. */
let limbs = new Uint16Array(64)

function digit(values: Int8Array, text: string, at: number): number {
  const code = text.charCodeAt(at)
  return code < 128 ? values[code] : -1
}

export function decodeBase58(text: string): Buffer | undefined {
  if (limbs.length < text.length) limbs = new Uint16Array(text.length)
  let zeros = 0
  while (text.charCodeAt(zeros) === 0x31) zeros++

  let used = 0
  // Two digits a step; the first step takes one if their number is odd.
  for (let at = zeros - ((text.length - zeros) & 1); at < text.length; at += 2) {
    const high = at < zeros ? 0 : digit(BASE58, text, at)
    const low = digit(BASE58, text, at + 1)
    if (high < 0 || low < 0) return undefined
    let carry = high * 58 + low
    for (let index = 0; index < used; index++) {
      carry += limbs[index] * 3364
      limbs[index] = carry
      carry >>>= 16
    }
    if (carry > 0) limbs[used++] = carry
  }

  const size = used > 0 && limbs[used - 1] < 256 ? used * 2 - 1 : used * 2
  const bytes = Buffer.allocUnsafe(zeros + size)
  for (let index = 0; index < zeros; index++) bytes[index] = 0
  for (let index = 0; index < size; index++) bytes[zeros + size - 1 - index] = limbs[index >> 1] >> ((index & 1) * 8)
  return bytes
}

/** Lower case and unpadded, from `start` on. */
export function decodeBase32(text: string, start: number): Buffer | undefined {
  const bytes = Buffer.allocUnsafe(((text.length - start) * 5) >> 3)
  let held = 0
  let bits = 0
  let size = 0
  for (let at = start; at < text.length; at++) {
    const value = digit(BASE32, text, at)
    if (value < 0) return undefined
    held = (held << 5) | value
    bits += 5
    if (bits < 8) continue
    bits -= 8
    bytes[size++] = held >> bits
    held &= (1 << bits) - 1
  }
  return bits < 5 && held === 0 ? bytes : undefined
}

/** Lower case and unpadded, after one character of `prefix`. */
export function encodeBase32(prefix: string, bytes: Uint8Array): string {
  const text = Buffer.allocUnsafe(1 + Math.ceil((bytes.length * 8) / 5))
  text[0] = prefix.charCodeAt(0)
  for (let at = 1, bit = 0; at < text.length; at++, bit += 5) {
    const next = (bit >> 3) + 1
    const pair = (bytes[bit >> 3] << 8) | (next < bytes.length ? bytes[next] : 0)
    text[at] = BASE32_DIGITS.charCodeAt((pair >> (11 - (bit & 7))) & 31)
  }
  return text.toString('latin1')
}
