/** Base58 and base32 for every lookup and every link. Property tests hold them equal to those of `multiformats`. */

function valuesOf(alphabet: string): Int8Array {
  return Int8Array.from({ length: 128 }, (_, code) => alphabet.indexOf(String.fromCharCode(code)))
}

const BASE58 = valuesOf('123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz')
const BASE32_DIGITS = 'abcdefghijklmnopqrstuvwxyz234567'
const BASE32 = valuesOf(BASE32_DIGITS)

/** The number being read, least significant limb first. 32 bits times 58³ is exact in a double. */
let limbs = new Uint32Array(64)

function digit(values: Int8Array, text: string, at: number): number {
  const code = text.charCodeAt(at)
  return code < 128 ? values[code] : -1
}

export function decodeBase58(text: string): Buffer | undefined {
  if (limbs.length < text.length) limbs = new Uint32Array(text.length)
  const words = limbs
  let zeros = 0
  while (text.charCodeAt(zeros) === 0x31) zeros++

  let used = 0
  // Three digits a step; the first step takes what is left over.
  for (let at = zeros, end = zeros + ((text.length - zeros) % 3 || 3); at < text.length; end += 3) {
    let carry = 0
    for (; at < end; at++) {
      const value = digit(BASE58, text, at)
      if (value < 0) return undefined
      carry = carry * 58 + value
    }
    for (let index = 0; index < used; index++) {
      const product = words[index] * 58 ** 3 + carry
      words[index] = product
      carry = (product / 2 ** 32) | 0
    }
    if (carry > 0) words[used++] = carry
  }

  const size = used === 0 ? 0 : used * 4 - (Math.clz32(words[used - 1]) >> 3)
  const bytes = Buffer.allocUnsafe(zeros + size)
  for (let index = 0; index < zeros; index++) bytes[index] = 0
  for (let index = 0; index < size; index++) bytes[zeros + size - 1 - index] = words[index >> 2] >>> ((index & 3) * 8)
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
