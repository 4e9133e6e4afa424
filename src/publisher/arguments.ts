/** Turns what a caller gives into what goes on the wire, or refuses it with `ERR_BAD_ARGUMENT`. */
import { resolve } from 'node:path'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { refuseUrl } from '../config/local-path.js'
import { IpnidError, messageOf } from '../errors.js'
import { addressOfUrl } from '../protocol/address/addresses.js'
import { MAX_CONTEXT_ID, MAX_METADATA } from '../protocol/ipni/advertisement.js'
import { parseCid } from '../protocol/ipld/content-id.js'
import { quoted } from '../protocol/errors.js'
import { BITSWAP, encodeMetadata, GATEWAY_HTTP, PIECE_HTTP } from '../protocol/ipni/metadata.js'
import { parseMultiaddr } from '../protocol/address/multiaddr.js'
import { multihashIn } from '../protocol/ipld/multihash.js'
import type { ContextId, Entry, Metadata } from './types.js'

const PROTOCOLS = new Map([
  ['transport-bitswap', BITSWAP],
  ['transport-ipfs-gateway-http', GATEWAY_HTTP],
  ['transport-filecoin-piece-http', PIECE_HTTP]
])

/** Keeps a chunk of the longest under the specification's 4 MB. */
const MAX_MULTIHASH = 1024 * 1024

export function badArgument(message: string, cause?: unknown): IpnidError {
  return new IpnidError('ERR_BAD_ARGUMENT', message, { cause })
}

export function contextIdBytes(contextId: ContextId): Buffer {
  if (typeof contextId !== 'string' && !(contextId instanceof Uint8Array)) throw badArgument('a context ID must be a string or bytes')
  const bytes = Buffer.from(contextId)
  if (bytes.length > MAX_CONTEXT_ID) throw badArgument(`a context ID may have ${MAX_CONTEXT_ID} bytes, and this one has ${bytes.length}`)
  return bytes
}

export function metadataBytes(metadata: Metadata): Buffer {
  if (metadata instanceof Uint8Array) {
    if (metadata.length > 0 && metadata.length <= MAX_METADATA) return Buffer.from(metadata)
    throw badArgument(`metadata must have 1 to ${MAX_METADATA} bytes, and this has ${metadata.length}`)
  }
  const code = PROTOCOLS.get(metadata)
  if (code === undefined) throw badArgument(`metadata must be bytes or one of ${[...PROTOCOLS.keys()].join(', ')}`)
  return Buffer.from(encodeMetadata([{ code }]))
}

export function multihashBytes(entry: Entry, index: number): Uint8Array {
  const bytes = multihashIn(entry)
  if (!bytes) throw badArgument(`entry ${index} is neither a multihash nor a CID`)
  if (bytes.length > MAX_MULTIHASH) throw badArgument(`entry ${index} is longer than ${MAX_MULTIHASH} bytes`)
  return bytes
}

export function stringsOf(name: string, list: string[] | undefined): string[] {
  if (list === undefined) return []
  if (!Array.isArray(list) || list.some((item) => typeof item !== 'string')) throw badArgument(`${name} must be a list of strings`)
  return list
}

export function pathOf(path: string): string {
  if (typeof path !== 'string') throw badArgument('a path must be a string')
  if (path === '') throw badArgument('a path is empty')
  return resolve(refuseUrl(path, 'a file or folder'))
}

/** The CIDs of one advertisement, or of a list. */
export function advertisementsOf(given: string | string[]): string[] {
  const cids = stringsOf('advertisements', [given].flat())
  const wrong = cids.find((cid) => !parseCid(cid))
  if (wrong !== undefined) throw badArgument(`the advertisement ${quoted(wrong)} is not a CID`)
  return cids
}

export function multiaddrOf(address: string): string {
  try {
    return /^https?:/i.test(address) ? addressOfUrl(address) : parseMultiaddr(address).toString()
  } catch (cause) {
    throw badArgument(`an address must be a multiaddr or an HTTP URL: ${messageOf(cause)}`, cause)
  }
}

export function multiaddrsOf(name: string, addresses: string[] | undefined): string[] {
  return [...new Set(stringsOf(name, addresses).map(multiaddrOf))]
}

export function privateKeyOf(key: PrivateKey | Uint8Array): PrivateKey {
  try {
    return key instanceof Uint8Array ? privateKeyFromProtobuf(key) : key
  } catch (cause) {
    throw badArgument(`the bytes are not a libp2p private key: ${messageOf(cause)}`, cause)
  }
}
