/** The kinds of value in a multiaddr, between text and bytes, as go-multiaddr reads and prints them. */
import { isIPv4, isIPv6 } from 'node:net'
import { base16, base16upper } from 'multiformats/bases/base16'
import { base32, base32upper } from 'multiformats/bases/base32'
import { base36, base36upper } from 'multiformats/bases/base36'
import { base58btc } from 'multiformats/bases/base58'
import { base64, base64pad, base64url, base64urlpad } from 'multiformats/bases/base64'
import { view } from '../bytes.js'
import { ProtocolError } from '../errors.js'
import { isMultihash } from '../ipld/multihash.js'
import { peerIdBytes } from '../peer/peer-id.js'

/** Both functions throw when the value is wrong. */
export interface ValueCodec {
  /** In bytes. Absent when a varint before the value gives it. */
  size?: number
  /** Need not check the bytes that it gives, as they then go through `print`. */
  parse(text: string): Uint8Array
  print(bytes: Uint8Array): string
}

const MULTIBASES = [base16, base16upper, base32, base32upper, base36, base36upper, base58btc, base64, base64pad, base64url, base64urlpad]
/** Base58 takes quadratic time. No peer ID or certificate hash comes near this many bytes or characters. */
const LONGEST_HASH = 160
/** The first 12 bytes of an IPv6 address that carries an IPv4 one. */
const MAPPED_PREFIX = '00000000000000000000ffff'

function check(holds: boolean, otherwise: string): asserts holds {
  if (!holds) throw new Error(otherwise)
}

/** JavaScript's decoders overlook wrong padding and stray characters, which Go's refuse. Such text does not survive a round trip. */
function decodeExactly(base: { decode(text: string): Uint8Array; encode(bytes: Uint8Array): string }, text: string): Uint8Array {
  const bytes = base.decode(text)
  check(base.encode(bytes) === text, 'it is misspelled')
  return bytes
}

function unsigned(size: number): ValueCodec {
  const most = 256n ** BigInt(size) - 1n
  return {
    size,
    parse(text) {
      check(/^\d+$/.test(text) && BigInt(text) <= most, `it is not a number from 0 to ${most}`)
      const bytes = Buffer.alloc(8)
      bytes.writeBigUInt64BE(BigInt(text))
      return bytes.subarray(8 - size)
    },
    print: (bytes) => BigInt(`0x${view(bytes).toString('hex')}`).toString()
  }
}

export const port = unsigned(2)
export const prefixLength = unsigned(1)
export const memoryId = unsigned(8)

/** The shortest spelling of an IPv6 address, in hexadecimal groups alone. */
const shortIp6 = (text: string): string => new URL(`http://[${text}]`).hostname.slice(1, -1)

export const ip6: ValueCodec = {
  size: 16,
  parse(text) {
    const address = isIPv4(text) ? `::ffff:${text}` : text
    check(isIPv6(address) && !address.includes('%'), 'it is not an IP address')
    const [front, back = []] = shortIp6(address)
      .split('::')
      .map((half) => half.split(':').filter(Boolean))
    const groups = [...front, ...Array<string>(8 - front.length - back.length).fill('0'), ...back]
    return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex')
  },
  print(bytes) {
    const hex = view(bytes).toString('hex')
    return hex.startsWith(MAPPED_PREFIX) ? `::ffff:${bytes.subarray(12).join('.')}` : shortIp6(hex.replaceAll(/.{4}(?!$)/g, '$&:'))
  }
}

export const ip4: ValueCodec = {
  size: 4,
  parse(text) {
    if (isIPv4(text)) return Uint8Array.from(text.split('.'), Number)
    const bytes = ip6.parse(text)
    check(view(bytes).toString('hex').startsWith(MAPPED_PREFIX), 'it is not an IPv4 address')
    return bytes.subarray(12)
  },
  print: (bytes) => bytes.join('.')
}

function plainText(fits: RegExp, otherwise: string): ValueCodec {
  return {
    parse: (text) => Buffer.from(text),
    print(bytes) {
      check(fits.test(view(bytes).toString('latin1')), otherwise)
      const text = view(bytes).toString()
      // Go takes any bytes here, so the announce around such an address is sound.
      if (!Buffer.from(text).equals(bytes)) throw new ProtocolError('ERR_UNSUPPORTED', 'it is not UTF-8')
      return text
    }
  }
}

export const name = plainText(/^[^/]+$/, 'it has a slash')
export const socketPath = plainText(/^\/.*[^/]$/s, 'it is not the path of a socket')

/** Escaped as a URL's query is, so `+` is a space. Go also prints a space so, but JavaScript's clients would read that as a plus. */
export const httpPath: ValueCodec = {
  parse(text) {
    check(!/%(?![\da-f]{2})/i.test(text), 'it has a % that escapes nothing')
    const escaped = Buffer.from(text.replaceAll('+', ' ')).toString('latin1')
    return Buffer.from(
      escaped.replaceAll(/%(..)/g, (_, hex: string) => String.fromCodePoint(Number.parseInt(hex, 16))),
      'latin1'
    )
  },
  print: (bytes) =>
    view(bytes)
      .toString('latin1')
      .replaceAll(/[^\w.~-]/g, (byte) => `%${Buffer.from(byte, 'latin1').toString('hex').toUpperCase()}`)
}

export const peer: ValueCodec = {
  parse(text) {
    // multiformats reads a CID that ends in padding.
    check(/^[\da-zA-Z]+$/.test(text), 'it is not a peer ID')
    return peerIdBytes(text)
  },
  print(bytes) {
    check(
      isMultihash(bytes) && ((bytes[0] === 0x00 && bytes.length <= LONGEST_HASH) || (bytes[0] === 0x12 && bytes.length === 34)),
      'it is not a peer ID'
    )
    return base58btc.baseEncode(bytes)
  }
}

export const certificateHash: ValueCodec = {
  parse(text) {
    const base = MULTIBASES.find(({ prefix }) => text.startsWith(prefix))
    check(base !== undefined && text.length <= LONGEST_HASH, 'it is not a hash in a usual multibase')
    return decodeExactly(base, text)
  },
  print(bytes) {
    check(isMultihash(bytes), 'it is not a multihash')
    return base64url.encode(bytes)
  }
}

/** A Tor service: its name in base32, a colon and a port. */
export function onion(nameSize: number): ValueCodec {
  return {
    size: nameSize + 2,
    parse(text) {
      const [, host = '', digits = ''] = /^([a-z2-7]+):(\d+)$/i.exec(text) ?? []
      check(host.length === (nameSize * 8) / 5, 'it is not an onion name with a port')
      return Buffer.concat([base32.baseDecode(host.toLowerCase()), port.parse(digits)])
    },
    print(bytes) {
      const number = port.print(bytes.subarray(nameSize))
      check(number !== '0', 'its port is 0')
      return `${base32.baseEncode(bytes.subarray(0, nameSize))}:${number}`
    }
  }
}

/** An I2P destination, in base64 with `-~` for `+/`. */
export const garlic64: ValueCodec = {
  parse(text) {
    check(!text.includes('+'), 'it is misspelled')
    return decodeExactly(base64pad, base64pad.prefix + text.replaceAll('-', '+').replaceAll('~', '/'))
  },
  print(bytes) {
    check(bytes.length >= 386, 'it is too short for an I2P destination')
    return base64pad.baseEncode(bytes).replaceAll('+', '-').replaceAll('/', '~')
  }
}

/** An I2P name, in base32. */
export const garlic32: ValueCodec = {
  parse: (text) => decodeExactly(base32, base32.prefix + text),
  print(bytes) {
    check(bytes.length === 32 || bytes.length >= 35, 'it has not the length of an I2P name')
    return base32.baseEncode(bytes)
  }
}
