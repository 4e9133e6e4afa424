import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { base58btc } from 'multiformats/bases/base58'
import { CID } from 'multiformats/cid'
import { join } from '../bytes.js'
import { ProtocolError, quoted } from '../errors.js'
import { isMultihash } from '../ipld/multihash.js'

const LIBP2P_KEY = 0x72
const LONGEST_TEXT = 160
const LONGEST_INLINE_KEY = 42

/** Base58 is slow, and a chain names the same few peers over and over. */
const normalForms = new LRUCache<string, string>({ max: 8192 })
const multihashes = new LRUCache<string, Uint8Array>({ max: 8192 })

function decode(text: string): Uint8Array | undefined {
  if (text.length > LONGEST_TEXT) return undefined
  try {
    if (text.startsWith('1') || text.startsWith('Qm')) return base58btc.baseDecode(text)
    const cid = CID.parse(text)
    return cid.code === LIBP2P_KEY ? cid.multihash.bytes : undefined
  } catch {
    return undefined
  }
}

/** A key's SHA-256, or the key itself. */
function isPeerId(bytes: Uint8Array): boolean {
  return isMultihash(bytes) && (bytes[0] === 0x12 ? bytes.length === 34 : bytes[0] === 0x00 && bytes.length > 2)
}

/** The multihash of a peer ID in either spelling. It is shared, and must not be changed. */
export function peerIdBytes(id: string): Uint8Array {
  // `ipnid/store` and `ipnid/publisher` pass on whatever a JavaScript caller gives them.
  if (typeof id !== 'string') throw new ProtocolError('ERR_MALFORMED', `a peer ID must be a string, not ${typeof id}`)
  const bytes = multihashes.get(id) ?? decode(id)
  if (!bytes || !isPeerId(bytes)) throw new ProtocolError('ERR_MALFORMED', `${quoted(id)} is not a peer ID`)
  multihashes.set(id, bytes)
  return bytes
}

/** The base58 spelling. Refuses with `ERR_MALFORMED`. */
export function normalPeerId(text: string): string {
  let id = normalForms.get(text)
  if (id === undefined) normalForms.set(text, (id = base58btc.baseEncode(peerIdBytes(text))))
  return id
}

/** As `normalPeerId`, for text that may be something else. */
export function parsePeerId(text: string): string | undefined {
  try {
    return normalPeerId(text)
  } catch {
    return undefined
  }
}

/** The ID of the peer that has this public key, given as libp2p's protobuf. */
export function peerIdOfPublicKey(key: Uint8Array): string {
  const parts =
    key.length <= LONGEST_INLINE_KEY ? [Uint8Array.of(0x00, key.length), key] : [Uint8Array.of(0x12, 32), hash('sha256', key, 'buffer')]
  return base58btc.baseEncode(join(parts))
}
