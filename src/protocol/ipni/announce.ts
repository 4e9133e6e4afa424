import * as dagCbor from '@ipld/dag-cbor'
import { LRUCache } from 'lru-cache'
import type { CID } from 'multiformats/cid'
import type { Scope } from '../../scope.js'
import { decodeAddresses, splitPeer } from '../address/addresses.js'
import { LONGEST_ADDRESS } from '../address/multiaddr.js'
import { checkCborBounds } from './bounds.js'
import { base64, NO_BYTES, view } from '../bytes.js'
import { decodeCbor } from '../ipld/codecs.js'
import { parseCid } from '../ipld/content-id.js'
import { parseUsualLink } from '../ipld/link.js'
import { ProtocolError, quoted } from '../errors.js'
import { asGoBytes, decodeGoJson, goField } from './go-json.js'
import { asBytes, asLink, asList, asMap, asString, isMap, listOf, optional } from '../ipld/shape.js'

export interface Announcement {
  publisher: string
  cid: CID
  /** Multiaddrs without `/p2p/<publisher>`; may be empty. */
  addresses: string[]
  /** The publisher itself signed the gossip message. */
  signed: boolean
  /** Where it came from. One that another has passed on is public. */
  scope: Scope
}

const NESTING = 64
/** Go also reads bytes from a list of numbers, so this leaves room for hundreds of addresses in that form. */
const MOST_VALUES = 16_384
const CBOR_LIST = 4

export interface AnnounceMessage {
  cid: CID
  /** Binary multiaddrs. */
  addresses: Uint8Array[]
  extraData: Uint8Array
  /** The publisher, when an indexer passes its announce on. It is not checked here, as it counts only in gossip. */
  origPeer?: string
}

function asJsonLink(value: unknown, name: string): CID {
  const text = isMap(value) ? value['/'] : undefined
  if (typeof text !== 'string') return asLink(value, name)
  const cid = parseUsualLink(text) ?? parseCid(text)
  if (!cid) throw new ProtocolError('ERR_MALFORMED', `${name}, ${quoted(text)}, is not a CID`)
  return cid
}

function jsonFields(bytes: Uint8Array): unknown[] {
  const map = asMap(decodeGoJson('the announce', bytes, NESTING, MOST_VALUES), 'the announce')
  return ['Cid', 'Addrs', 'ExtraData', 'OrigPeer'].map((name) => goField(map, name))
}

function cborFields(bytes: Uint8Array): unknown[] {
  const first = bytes.subarray(0, checkCborBounds(bytes, NESTING, MOST_VALUES))
  const fields = asList(decodeCbor('the announce', first, NESTING), 'the announce')
  if (fields.length < 3 || fields.length > 4)
    throw new ProtocolError('ERR_MALFORMED', `the announce has ${fields.length} fields, not 3 or 4`)
  return fields
}

/** JSON or CBOR, told apart by the first byte. As in Go, whatever follows the first value is ignored. */
export function decodeAnnounce(bytes: Uint8Array): AnnounceMessage {
  const isCbor = bytes[0] >> 5 === CBOR_LIST
  const fields = isCbor ? cborFields(bytes) : jsonFields(bytes)
  const [readLink, readBytes] = isCbor ? [asLink, asBytes] : [asJsonLink, asGoBytes]
  const origPeer = optional(asString, fields[3], "the announce's OrigPeer")
  return {
    cid: readLink(fields[0], "the announce's Cid"),
    addresses: listOf(readBytes, fields[1] ?? [], "the announce's Addrs"),
    extraData: optional(readBytes, fields[2], "the announce's ExtraData") ?? NO_BYTES,
    ...(origPeer ? { origPeer } : {})
  }
}

export function encodeAnnounce({ cid, addresses, extraData, origPeer }: AnnounceMessage, format: 'json' | 'cbor'): Uint8Array {
  if (format === 'cbor') return dagCbor.encode([cid, addresses, extraData, ...(origPeer ? [origPeer] : [])])
  const fields = { Cid: { '/': cid.toString() }, Addrs: addresses.map(base64), ExtraData: base64(extraData) || null, OrigPeer: origPeer }
  return new TextEncoder().encode(JSON.stringify(fields))
}

type SplitAddress = ReturnType<typeof splitPeer>

/** A publisher repeats its addresses in every announce, and the base58 of their peer ID is slow. */
const splitByBytes = new LRUCache<string, SplitAddress>({ max: 4096 })

/** An address that is skipped has neither part. */
function splitAddress(bytes: Uint8Array): SplitAddress {
  if (bytes.length > LONGEST_ADDRESS) return {}
  const key = view(bytes).toString('latin1')
  let split = splitByBytes.get(key)
  if (!split) splitByBytes.set(key, (split = decodeAddresses([bytes]).map(splitPeer)[0] ?? {}))
  return split
}

/** The addresses without their `/p2p/` part, and the peers that those parts name. Skips those beyond the limit or with an unknown protocol. */
export function splitAddresses(message: AnnounceMessage, limits: { addresses: number }): { peers: string[]; addresses: string[] } {
  const [peers, addresses] = [new Set<string>(), new Set<string>()]
  for (const { peer, address } of message.addresses.slice(0, limits.addresses).map(splitAddress)) {
    if (peer !== undefined) peers.add(peer)
    if (address !== undefined) addresses.add(address)
  }
  return { peers: [...peers], addresses: [...addresses] }
}

/** For an announce over HTTP, where only the addresses say who the publisher is. */
export function announcedAddresses(message: AnnounceMessage, limits: { addresses: number }): { publisher?: string; addresses: string[] } {
  const { peers, addresses } = splitAddresses(message, limits)
  if (peers.length > 1) throw new ProtocolError('ERR_MALFORMED', `the announce's addresses name both ${peers[0]} and ${peers[1]}`)
  return peers.length > 0 ? { publisher: peers[0], addresses } : { addresses }
}
