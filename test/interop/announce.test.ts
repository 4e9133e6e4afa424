import assert from 'node:assert/strict'
import { test } from 'node:test'
import * as dagCbor from '@ipld/dag-cbor'
import { bases } from 'multiformats/basics'
import { decodeAddresses } from '../../src/protocol/address/addresses.js'
import { decodeAnnounce } from '../../src/protocol/ipni/announce.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { linkTo, newPeer, text } from '../protocol/fixtures.js'
import { without } from '../support/tools.js'
import { goParse } from './go.js'

const { id } = await newPeer()
const cid = linkTo(1)
const base64 = (bytes) => Buffer.from(bytes).toString('base64')
const address = parseMultiaddr(`/dns/a.invalid/https/http-path/a%2Fb/p2p/${id}`).bytes
const retired = parseMultiaddr(`/dns/a.invalid/wss/p2p-webrtc-star/p2p/${id}`).bytes
const usual = { Cid: { '/': cid.toString() }, Addrs: [base64(address)], ExtraData: null }
const json = (changes, rest = '') => text(JSON.stringify({ ...usual, ...changes }) + rest)

const FORMS = {
  'JSON with a final newline': json({}, '\n'),
  'JSON with more after it': json({ Note: '}"{' }, '{"Cid":null} and more'),
  'indented JSON': text(`\r\n ${JSON.stringify(usual, undefined, '\t')}`),
  'keys in another case': text(JSON.stringify({ cid: usual.Cid, ADDRS: usual.Addrs, extradata: 'AQI=', origPeer: id })),
  'a key twice': json({ addrs: [] }),
  'no other key than Cid': json({ Addrs: undefined, ExtraData: undefined }),
  'unknown keys that dag-json would misread': json({ Link: { '/': 'none' }, Deep: [[[[[[[[[[[[1]]]]]]]]]]]] }),
  'a link with another key': json({ Cid: { ...usual.Cid, note: 1 } }),
  ...Object.fromEntries(
    ['base16', 'base32upper', 'base36', 'base58btc', 'base64', 'base64url'].map((name) => [
      `a CID in ${name}`,
      json({ Cid: { '/': bases[name].encode(cid.bytes) } })
    ])
  ),
  'base64 in lines': json({ Addrs: [`${base64(address).replaceAll(/.{20}/g, '$&\r\n')}\n`] }),
  'bytes as numbers': json({ Addrs: [[...address]], ExtraData: [1, 2] }),
  'an OrigPeer that is no peer ID': json({ OrigPeer: 'nobody' }),
  'addresses of unknown and retired protocols': json({ Addrs: [Uint8Array.of(0xff, 0x7f), retired, address].map(base64) }),
  'CBOR with more after it': Buffer.concat([dagCbor.encode([cid, [address], text('f01')]), text('\n\0\0')]),
  'CBOR with an empty OrigPeer': dagCbor.encode([cid, [], text(''), '']),
  'CBOR with an OrigPeer': dagCbor.encode([cid, [address], text(''), id])
}

test('an announce that Go takes means the same here', { skip: without('go') }, async (t) => {
  const parsed = await goParse('announce', Object.values(FORMS))
  for (const [index, [name, bytes]] of Object.entries(FORMS).entries()) {
    await t.test(name, () => {
      const message = decodeAnnounce(bytes)
      assert.deepEqual(
        {
          cid: message.cid.toString(),
          addresses: decodeAddresses(message.addresses).map((each) => base64(each.bytes)),
          extraData: base64(message.extraData) || null,
          origPeer: message.origPeer ?? ''
        },
        parsed[index]
      )
    })
  }
})
