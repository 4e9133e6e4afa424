/** Generators of multiaddrs. They list the protocols by themselves, so that one missing from the product's table is noticed. */
import fc from 'fast-check'
import { bases } from 'multiformats/basics'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'
import { varintBytes } from '../../src/protocol/bytes.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'

const words = (text) => fc.constantFrom(...text.split(' '))
const bytes = (...lengths) => fc.constantFrom(...lengths).chain((length) => fc.uint8Array({ minLength: length, maxLength: length }))
const digest = (code, ...lengths) => bytes(...lengths).map((each) => create(code, each))
const inBase = (arbitrary, names) => fc.tuple(arbitrary, words(names)).map(([each, name]) => bases[name].encode(each.bytes))
const onion = (...lengths) =>
  fc.tuple(bytes(...lengths), fc.integer({ min: 1, max: 65_535 })).map(([each, port]) => `${bases.base32.baseEncode(each)}:${port}`)
const garlic32 = (...lengths) => bytes(...lengths).map((each) => bases.base32.baseEncode(each))
const garlic64 = (...lengths) => bytes(...lengths).map((each) => bases.base64pad.baseEncode(each).replaceAll('+', '-').replaceAll('/', '~'))
const peerId = (multihash) =>
  fc.oneof(
    multihash.map((each) => bases.base58btc.baseEncode(each.bytes)),
    inBase(
      multihash.map((each) => CID.createV1(0x72, each)),
      'base32 base36 base58btc'
    )
  )
const numbers = words('0 00 080 255 256 65535 65536 -1 +1 1.0 1e2 0x10 1_0 18446744073709551615 18446744073709551616 ١')
const ips = words(
  '1.2.3 1.2.3.04 256.0.0.1 1.2.3.4 ::ffff:1.2.3.4 ::FFFF:102:304 ::1.2.3.4 :: 1:: 1:0:0:1:0:0:0:1 1:0:0:1:0:0:1:1 1:2:3:4:5:6:7:: 1::2::3 00001:: fe80::1%eth0 [::1]'
)

/** Protocols, their plain values, and values that are oddly spelled or wrong. */
const VALUES = [
  ['ip4', fc.ipV4(), ips],
  ['ip6', fc.ipV6(), ips],
  ['tcp udp dccp sctp', fc.nat(65_535), numbers],
  ['ipcidr', fc.nat(255), numbers],
  ['memory', fc.bigInt(0n, 2n ** 64n - 1n), fc.oneof(numbers, words('name'))],
  ['dns dns4 dns6 dnsaddr sni ip6zone', fc.domain(), fc.string({ unit: 'grapheme' })],
  ['http-path httpath', fc.string({ minLength: 1 }).map(encodeURIComponent), words('a+b a%2Bb % %2 %zz %ff %2f%2F é')],
  ['unix', words('a tmp/a.sock %2Ftmp%2Fa'), words('/a a/ a//b')],
  ['p2p ipfs', peerId(fc.oneof(digest(0x12, 32), digest(0, 36, 37))), peerId(fc.oneof(digest(0x12, 31, 33), digest(0x13, 64)))],
  [
    'certhash',
    inBase(digest(0x12, 32), 'base64url'),
    fc.oneof(inBase(digest(0x1e, 0, 20, 32), 'base16 base32 base32upper base36 base58btc base64urlpad'), words('u uEiA nonsense'))
  ],
  ['onion', onion(10), fc.oneof(onion(5, 35), words('AAAAAAAAAAAAAAAA:1 aaaaaaaaaaaaaaaa:0 aaaaaaaaaaaaaaaa aaaaaaaaaaaaaaa1:1'))],
  ['onion3', onion(35), onion(10, 40)],
  ['garlic32', garlic32(32, 35, 36), garlic32(31, 33, 34)],
  ['garlic64', garlic64(386, 387, 391), garlic64(3, 385)]
]
const bare = words(
  'http https tls noise ws wss quic quic-v1 webtransport webrtc webrtc-direct p2p-webrtc-direct p2p-circuit udt utp plaintextv2'
)
const strange = words('p2p-webrtc-star p2p-websocket-star p2p-stardust TCP new constructor tcp ')

const withValue = (column) => fc.oneof(...VALUES.map((row) => fc.tuple(words(row[0]), row[column]).map((pair) => pair.join('/'))))
const joined = (part) =>
  fc
    .array(part, { minLength: 1, maxLength: 4 })
    .map((parts) => `/${parts.join('/')}`)
    .filter((text) => text.length < 1000)

export const plainAddress = joined(fc.oneof(withValue(1), withValue(1), bare))
export const oddAddress = joined(fc.oneof(withValue(1), withValue(2), withValue(2), bare, strange))

/** A list with one item put in, replaced or taken out. */
const edited = (list, item) =>
  fc
    .tuple(list, fc.nat(), fc.nat(1), fc.array(item, { maxLength: 1 }))
    .map(([items, at, cut, added]) => Array.from(items).toSpliced(at % items.length, cut, ...added))

export const damagedAddress = edited(plainAddress, fc.constantFrom(...'/=%+-~:. \n\0aAzZ019é'.split(''))).map((text) => text.join(''))

const codeWithJunk = fc
  .tuple(fc.oneof(fc.nat(60), fc.integer({ min: 270, max: 485 })), fc.uint8Array({ maxLength: 4 }))
  .map(([code, junk]) => Buffer.concat([varintBytes(code), junk]))
const plainBytes = plainAddress.map((text) => parseMultiaddr(text).bytes)

export const binaryAddress = fc.oneof(
  plainBytes,
  codeWithJunk,
  edited(plainBytes, fc.nat(255)).map((list) => Uint8Array.from(list))
)

/** Mostly at the edges of the special ranges. */
const nearRanges4 = fc.tuple(
  words('0 9 10 11 100 126 127 169 172 192 198 203 223 224 239 240 255'),
  words('0 15 16 17 18 19 20 31 32 51 63 64 88 127 128 168 254'),
  words('0 1 2 3 99 100 113'),
  words('0 63 64 255')
)
const nearRanges6 = words(
  ':: ::1 1fff::1 2000:: 3fff::1 4000:: 2001:db8::1 2001:db9::1 2002:a00:1:: 64:ff9b::1 64:ff9b:1::1 64:ff9b:2::1 fc00::1 fe80::1 ff02::1 ::ffff:8.8.8.8'
)

export const ipAddress = fc.oneof(
  fc.oneof(fc.ipV4(), ...[1, 2, 3].map(() => nearRanges4.map((parts) => parts.join('.')))).map((ip) => `/ip4/${ip}/tcp/1`),
  fc.tuple(fc.constantFrom('', '/ip6zone/eth0'), fc.oneof(fc.ipV6(), nearRanges6)).map(([zone, ip]) => `${zone}/ip6/${ip}/tcp/1`)
)
