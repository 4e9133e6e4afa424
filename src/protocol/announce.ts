import * as dagCbor from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { codeOf } from '../errors.js'
import { parseMultiaddr, splitPeer } from './addresses.js'
import { fromBase64, NO_BYTES, view } from './bytes.js'
import { decodeCbor, decodeJson } from './codecs.js'
import { checkCount, ProtocolError } from './errors.js'
import { normalPeerId } from './peer-id.js'
import { asBytes, asLink, asList, asMap, asString, listOf, optional } from './shape.js'

const NESTING = 8
const CBOR_LIST = 4

export interface AnnounceMessage {
  cid: CID
  /** Binary multiaddrs. */
  addresses: Uint8Array[]
  extraData: Uint8Array
  /** The publisher, in base58, when an indexer passes its announce on. */
  origPeer?: string
}

function asBase64(value: unknown, name: string): Uint8Array {
  return fromBase64(asString(value, name))
}

function jsonFields(bytes: Uint8Array): unknown[] {
  const { Cid, Addrs, ExtraData, OrigPeer } = asMap(decodeJson('the announce', bytes, NESTING), 'the announce')
  return [Cid, Addrs, ExtraData, OrigPeer]
}

/** JSON or CBOR, told apart by the first byte. */
export function decodeAnnounce(bytes: Uint8Array): AnnounceMessage {
  const isCbor = bytes[0] >> 5 === CBOR_LIST
  const fields = isCbor ? asList(decodeCbor('the announce', bytes, NESTING), 'the announce') : jsonFields(bytes)
  if (fields.length < 3 || fields.length > 4)
    throw new ProtocolError('ERR_MALFORMED', `the announce has ${fields.length} fields, not 3 or 4`)
  const read = isCbor ? asBytes : asBase64
  const origPeer = optional(asString, fields[3], "the announce's OrigPeer")
  return {
    cid: asLink(fields[0], "the announce's Cid"),
    addresses: listOf(read, fields[1] ?? [], "the announce's Addrs"),
    extraData: optional(read, fields[2], "the announce's ExtraData") ?? NO_BYTES,
    ...(origPeer ? { origPeer: normalPeerId(origPeer) } : {})
  }
}

export function encodeAnnounce({ cid, addresses, extraData, origPeer }: AnnounceMessage, format: 'json' | 'cbor'): Uint8Array {
  if (format === 'cbor') return dagCbor.encode([cid, addresses, extraData, ...(origPeer ? [origPeer] : [])])
  const base64 = (bytes: Uint8Array): string => view(bytes).toString('base64')
  const fields = { Cid: { '/': cid.toString() }, Addrs: addresses.map(base64), ExtraData: base64(extraData) || null, OrigPeer: origPeer }
  return new TextEncoder().encode(JSON.stringify(fields))
}

/** The addresses without their `/p2p/` part, and the one peer that those parts name. An address of unknown protocols is skipped. */
export function announcedAddresses(message: AnnounceMessage, limits: { addresses: number }): { publisher?: string; addresses: string[] } {
  checkCount('addresses', message.addresses.length, 'addresses', limits.addresses)
  const addresses = new Set<string>()
  let publisher: string | undefined
  for (const bytes of message.addresses) {
    try {
      const { address, peer } = splitPeer(parseMultiaddr(bytes))
      if (peer && publisher && peer !== publisher)
        throw new ProtocolError('ERR_MALFORMED', `the announce's addresses name both ${publisher} and ${peer}`)
      publisher ??= peer
      if (address) addresses.add(address)
    } catch (error) {
      if (codeOf(error) !== 'ERR_UNSUPPORTED') throw error
    }
  }
  return { ...(publisher ? { publisher } : {}), addresses: [...addresses] }
}
