/** libp2p's four key types as its specification and Go define them. js-libp2p spells ECDSA keys and signatures in a way of its own. */
import { createPrivateKey, createPublicKey, type JsonWebKey, type KeyObject, sign, verify } from 'node:crypto'
import { isMainThread } from 'node:worker_threads'
import type { PrivateKey } from '@libp2p/interface'
import { LRUCache } from 'lru-cache'
import { view } from '../bytes.js'
import { sodiumAccepts } from './ed25519.js'
import { malformed, ProtocolError } from '../errors.js'
import { peerIdOfPublicKey } from './peer-id.js'
import { encodeMessage, Message } from './protobuf.js'

const KEY_TYPES = { RSA: 0, Ed25519: 1, secp256k1: 2, ECDSA: 3 }

/** The DER that makes a SubjectPublicKeyInfo of a bare key. */
const ED25519_PREFIX = Buffer.from('302a300506032b6570032100', 'hex')
const SECP256K1_PREFIX = Buffer.from('3036301006072a8648ce3d020106052b8104000a032200', 'hex')

const RSA_BITS = { least: 2048, most: 8192 }
const LONGEST_KEY = 2048

interface PublicKey {
  peer: string
  verify(data: Uint8Array, signature: Uint8Array): Promise<boolean>
}

const publicKeys = new LRUCache<string, PublicKey>({ max: 4096 })

const spki = (...parts: Uint8Array[]): KeyObject => createPublicKey({ key: Buffer.concat(parts), format: 'der', type: 'spki' })

function importKey(type: number, data: Uint8Array): KeyObject {
  if (type === KEY_TYPES.secp256k1 && data.length === 33) return spki(SECP256K1_PREFIX, data)
  if (type === KEY_TYPES.RSA || type === KEY_TYPES.ECDSA) {
    const key = spki(data)
    if (type === KEY_TYPES.ECDSA && key.asymmetricKeyType === 'ec') return key
    if (type === KEY_TYPES.RSA && key.asymmetricKeyType === 'rsa') {
      const bits = key.asymmetricKeyDetails?.modulusLength ?? 0
      if (bits >= RSA_BITS.least && bits <= RSA_BITS.most) return key
      throw new ProtocolError('ERR_UNSUPPORTED', `an RSA key must have ${RSA_BITS.least} to ${RSA_BITS.most} bits, not ${bits}`)
    }
  }
  throw new ProtocolError('ERR_UNSUPPORTED', 'the public key is not an Ed25519, secp256k1, ECDSA or RSA key')
}

/** Ed25519 takes less time than a trip to Node's thread pool and back. Other keys may take milliseconds, which lookups must not wait for. */
async function check(digest: string | null, signed: Uint8Array, key: KeyObject, signature: Uint8Array): Promise<boolean> {
  if (isMainThread && key.asymmetricKeyType !== 'ed25519')
    return new Promise((resolve) => verify(digest, signed, key, signature, (error, valid) => resolve(!error && valid)))
  try {
    return verify(digest, signed, key, signature)
  } catch {
    return false
  }
}

/** OpenSSL gets the key only when libsodium does not accept a signature, as that import costs several checks. */
function ed25519Key(peer: string, bare: Uint8Array): PublicKey {
  let key: KeyObject | undefined
  return {
    peer,
    verify: async (signed, signature) =>
      sodiumAccepts(bare, signed, signature) || check(null, signed, (key ??= spki(ED25519_PREFIX, bare)), signature)
  }
}

function parseAnew(protobuf: Uint8Array): PublicKey {
  const message = new Message('the public key', protobuf)
  const type = Number(message.integer(1))
  const data = message.bytes(2)
  const peer = peerIdOfPublicKey(encodeMessage({ 1: type, 2: data }))
  // A view would keep the whole block alive.
  if (type === KEY_TYPES.Ed25519 && data.length === 32) return ed25519Key(peer, Uint8Array.from(data))
  try {
    const key = importKey(type, data)
    return { peer, verify: (signed, signature) => check('sha256', signed, key, signature) }
  } catch (error) {
    throw malformed('the public key cannot be read', error)
  }
}

export function parsePublicKey(protobuf: Uint8Array): PublicKey {
  if (protobuf.length === 0) throw new ProtocolError('ERR_MALFORMED', 'the public key is missing')
  if (protobuf.length > LONGEST_KEY) throw new ProtocolError('ERR_MALFORMED', `a public key of ${protobuf.length} bytes is too long`)
  const name = view(protobuf).toString('latin1')
  let key = publicKeys.get(name)
  if (!key) publicKeys.set(name, (key = parseAnew(protobuf)))
  return key
}

interface Signer {
  peer: string
  /** As libp2p's protobuf. */
  publicKey: Uint8Array
  sign(data: Uint8Array): Uint8Array | Promise<Uint8Array>
}

const signers = new WeakMap<PrivateKey, Signer>()

export function signerOf(key: PrivateKey): Signer {
  let signer = signers.get(key)
  if (signer) return signer
  const ecdsa = key.type === 'ECDSA' ? createPrivateKey({ key: key.jwk as JsonWebKey, format: 'jwk' }) : undefined
  const data = ecdsa ? createPublicKey(ecdsa).export({ format: 'der', type: 'spki' }) : key.publicKey.raw
  const publicKey = encodeMessage({ 1: KEY_TYPES[key.type], 2: data })
  signer = { peer: peerIdOfPublicKey(publicKey), publicKey, sign: (signed) => (ecdsa ? sign('sha256', signed, ecdsa) : key.sign(signed)) }
  signers.set(key, signer)
  return signer
}
