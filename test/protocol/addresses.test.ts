import assert from 'node:assert/strict'
import { test } from 'node:test'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { base36 } from 'multiformats/bases/base36'
import { addressOfUrl, httpUrlOf, splitPeer, usableAddresses } from '../../src/protocol/address/addresses.js'
import { announcedAddresses, decodeAnnounce, encodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { answerAddresses } from '../../src/protocol/address/answer-addresses.js'
import { BITSWAP, decodeMetadata, encodeMetadata, GATEWAY_HTTP, GRAPHSYNC } from '../../src/protocol/ipni/metadata.js'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { normalPeerId } from '../../src/protocol/peer/peer-id.js'
import { limits, linkTo, newPeer, text } from './fixtures.js'

const [{ id }, other] = await Promise.all([newPeer(), newPeer()])
const binary = (address) => parseMultiaddr(address).bytes
const announce = (...addresses) => ({ cid: linkTo(1), addresses, extraData: text('') })

test('every HTTP address form gives its URL, from text and from binary', () => {
  const forms = {
    '/ip4/192.0.2.1/tcp/3104/http': 'http://192.0.2.1:3104/',
    '/ip6/2001:db8::1/tcp/80/http': 'http://[2001:db8::1]/',
    '/dns/a.invalid/http': 'http://a.invalid/',
    '/dns4/a.invalid/https': 'https://a.invalid/',
    '/dns6/a.invalid/tcp/8443/tls/http': 'https://a.invalid:8443/',
    '/dns/a.invalid/tcp/443/tls/sni/a.invalid/http': 'https://a.invalid/',
    '/dns/a.invalid/https/http-path/a%2Fb': 'https://a.invalid/a/b',
    '/dns/a.invalid/https/http-path/%2Fa%2Fb': 'https://a.invalid/a/b',
    '/dns/a.invalid/https/http-path/a+b%3F%25': 'https://a.invalid/a%20b%3F%25',
    [`/dns/a.invalid/https/httpath/%2Fa%2Fb/p2p/${id}`]: 'https://a.invalid/a/b',
    '/ip4/192.0.2.1/tcp/80': undefined,
    '/dns/a.invalid/tcp/443/tls/ws': undefined,
    '/ip4/192.0.2.1/udp/443/quic-v1/http': undefined
  }
  for (const [address, url] of Object.entries(forms)) {
    assert.equal(httpUrlOf(address)?.href, url, address)
    assert.equal(httpUrlOf(parseMultiaddr(binary(address)).toString())?.href, url, address)
  }
  assert.throws(() => httpUrlOf('/dns/a.invalid@b.invalid/http'), { code: 'ERR_MALFORMED' })
})

test("a binary http-path is Go's: no slash is added or taken", () => {
  const go = Uint8Array.of(0xe0, 0x03, 0xe1, 0x03, 3, ...text('a/b'))
  assert.equal(parseMultiaddr(go).toString(), '/http/http-path/a%2Fb')
  assert.deepEqual(Uint8Array.from(binary('/http/http-path/a%2Fb')), go)
})

test('a URL becomes an address and back', () => {
  assert.equal(addressOfUrl('https://a.invalid/x/y/'), '/dns/a.invalid/tcp/443/https/http-path/x%2Fy')
  for (const url of ['http://192.0.2.1:81/', 'https://[2001:db8::1]/a%20b+c']) assert.equal(httpUrlOf(addressOfUrl(url)).href, url)
  for (const url of ['ftp://a.invalid', 'nonsense']) assert.throws(() => addressOfUrl(url), { code: 'ERR_MALFORMED' })
})

test('usable addresses are those that parse, as written', () => {
  const good = ['/ip6/2001:DB8:0::1/tcp/1', '/dns/a.invalid/tcp/443/wss/', `/ipfs/${id}`]
  const bad = [
    '',
    '/',
    'https://a.invalid',
    '/ip4/300.0.0.1',
    '/ip4/192.0.2.1/tcp/1x',
    '/ip4/192.0.2.1/tcp',
    '/new/1',
    '/p2p/nobody',
    '/dns4/star.example.org/tcp/443/wss/p2p-webrtc-star',
    '/ip4/192.0.2.1/udp/1/quic-v1/webtransport/certhash/uAAAA',
    '/onion3/short:80',
    `/dns/${'a'.repeat(2000)}`
  ]
  for (let round = 0; round < 2; round++) assert.deepEqual(usableAddresses([...bad, ...good]), good)
})

test('an answer has only addresses that every client parses, respelled where that is needed', () => {
  const spellings = {
    '/ip6/2001:DB8:0::1/tcp/1/': '/ip6/2001:DB8:0::1/tcp/1/',
    '/dns/a.invalid/tcp/080': '/dns/a.invalid/tcp/80',
    '/dns/a.invalid/https/httpath/a%2Fb+c%20d': '/dns/a.invalid/https/http-path/a%2Fb%2Bc%20d',
    '/dns/a.invalid/https/httpath/%': undefined,
    '/dns4/star.example.org/tcp/443/wss/p2p-webrtc-star': undefined,
    '/memory/name': undefined,
    '/ip4/192.0.2.1/tcp/1/plaintextv2': undefined
  }
  const stored = Object.keys(spellings)
  assert.deepEqual(answerAddresses(stored, 'loopback'), Object.values(spellings).filter(Boolean))
  assert.equal(answerAddresses(stored, 'loopback'), answerAddresses(stored, 'loopback'), 'the same list gives the same object')
})

test('find.publicAddressesOnly leaves out what is not routable', () => {
  const hidden = [
    'ip4/127.0.0.1',
    'ip4/10.1.2.3',
    'ip4/0.0.0.0',
    'ip6/::',
    'ip6/fd00::1',
    'dns/localhost',
    'dns4/A.Localhost.',
    'dns4/10.0.0.1'
  ]
  const shown = ['/ip4/8.8.8.8/tcp/1', '/ip6/2600::1/tcp/1', '/dns/localhost.example.org/https', `/p2p/${id}/p2p-circuit`]
  const all = [...hidden.map((host) => `/${host}/tcp/1`), ...shown]
  assert.deepEqual(answerAddresses(all, 'routable'), shown)
  assert.deepEqual(answerAddresses(all, 'loopback'), all)
})

test("loading ipnid leaves multiaddr's registry, which the embedding program shares, as it was", async () => {
  await Promise.all(['index', 'publisher/index', 'embedded/index'].map((entry) => import(`../../src/${entry}.js`)))
  assert.throws(() => multiaddr('/httpath/a'), { name: 'UnknownProtocolError' })
  assert.equal(Buffer.from(multiaddr('/http-path/a').bytes).toString('latin1', 3), '/a', "the library's own bytes, with a slash")
})

test('a peer ID in any spelling becomes base58, and is split off the end of an address only', () => {
  const cid = peerIdFromString(id).toCID()
  for (const spelling of [id, cid.toString(), cid.toString(base36)]) assert.equal(normalPeerId(spelling), id)
  for (const wrong of ['', '1', 'Qm', linkTo(1).toString(), id.slice(0, -1)]) assert.throws(() => normalPeerId(wrong), /is not a peer ID/)
  assert.deepEqual(splitPeer(`/ip4/192.0.2.1/tcp/1/p2p/${cid.toString()}`), { address: '/ip4/192.0.2.1/tcp/1', peer: id })
  assert.deepEqual(splitPeer(`/p2p/${id}`), { peer: id })
  assert.deepEqual(splitPeer(`/p2p/${id}/p2p-circuit`), { address: `/p2p/${id}/p2p-circuit` })
})

test("an announce survives JSON and CBOR, and Go's nulls are read", () => {
  const plain = announce(Uint8Array.from(binary('/ip4/192.0.2.1/tcp/1')))
  for (const message of [plain, { ...plain, extraData: text('f01'), origPeer: id }]) {
    for (const format of ['json', 'cbor']) assert.deepEqual(decodeAnnounce(encodeAnnounce(message, format)), message)
  }
  assert.deepEqual(
    decodeAnnounce(text(`{"Cid":{"/":"${linkTo(1).toString()}"},"Addrs":null,"ExtraData":null,"OrigPeer":""}\n`)),
    announce()
  )
  assert.throws(() => decodeAnnounce(text('{"Cid":null}')), /Cid is not a link/)
  assert.throws(() => decodeAnnounce(encodeBlock([linkTo(1), []], 'dag-cbor').bytes), /2 fields/)
})

test('announced addresses name one publisher; unknown protocols are skipped, and damage is refused', () => {
  const http = binary(`/dns/a.invalid/https/p2p/${id}`)
  const read = (...addresses) => announcedAddresses(announce(...addresses), limits)
  assert.deepEqual(read(http, Uint8Array.of(0xff, 0x7f), http, binary(`/p2p/${id}`)), {
    publisher: id,
    addresses: ['/dns/a.invalid/https']
  })
  const star = binary(`/dns/star.invalid/wss/p2p-webrtc-star/p2p/${other.id}`)
  assert.deepEqual(read(star, Buffer.concat(Array(30).fill(http)), http), read(http))
  assert.throws(() => read(http, binary(`/p2p/${other.id}`)), /name both/)
  assert.throws(() => read(http.subarray(0, 5)), { code: 'ERR_MALFORMED' })
  assert.deepEqual(announcedAddresses(announce(http, binary('/dns/b.invalid/https')), { addresses: 1 }), read(http))
})

test("metadata is read with or without Go's zero length, and past unknown codes", () => {
  const piece = encodeBlock({ PieceCID: linkTo(1), VerifiedDeal: true }, 'dag-cbor').bytes
  const bytes = encodeMetadata([
    { code: 0x3d0000, payload: text('xy') },
    { code: GATEWAY_HTTP },
    { code: GRAPHSYNC, payload: piece },
    { code: 5 },
    { code: BITSWAP }
  ])
  assert.deepEqual(decodeMetadata(bytes), [
    { code: 5, payload: text('') },
    { code: BITSWAP, name: 'transport-bitswap', payload: text('') },
    { code: GRAPHSYNC, name: 'transport-graphsync-filecoinv1', payload: piece },
    { code: GATEWAY_HTTP, name: 'transport-ipfs-gateway-http', payload: text('') },
    { code: 0x3d0000, payload: text('xy') }
  ])
  assert.deepEqual(encodeMetadata([{ code: GATEWAY_HTTP }]), Uint8Array.of(0xa0, 0x12, 0))
  assert.deepEqual(
    decodeMetadata(Uint8Array.of(0xa0, 0x12, 0xb0, 0x12)).map(({ code }) => code),
    [0x920, 0x930]
  )
})

test('an address of over 1,024 characters is left out', () => {
  const ofLength = (length) => '/dns/example.org/https/http-path/'.padEnd(length, 'a')
  assert.deepEqual(usableAddresses([ofLength(1024), ofLength(1025)]), [ofLength(1024)])
})

test('each scope gets its own addresses and those of the wider ones', () => {
  const hosts = {
    public: ['ip4/8.8.8.8', 'ip4/203.0.113.1', 'ip6/2600::1', 'dns4/example.org', 'dnsaddr/local.example.org'],
    private: ['ip4/10.1.2.3', 'ip4/169.254.1.1', 'ip6/fd00::1', 'ip6/::ffff:192.168.0.1', 'dns4/nas.local', 'dns/kubo', 'dns4/10.0.0.1'],
    loopback: ['ip4/127.0.0.1', 'ip4/0.0.0.0', 'ip6/::1', 'dns4/A.Localhost.', 'unix/socket']
  }
  const of = (...scopes) =>
    scopes.flatMap((scope) => hosts[scope].map((host) => (/^(unix|dnsaddr)/.test(host) ? `/${host}` : `/${host}/tcp/1`)))
  const all = of('public', 'private', 'loopback')
  assert.deepEqual(answerAddresses(all, 'loopback'), all)
  assert.deepEqual(answerAddresses(all, 'private'), of('public', 'private'))
  assert.deepEqual(answerAddresses(all, 'public'), of('public'))
})
