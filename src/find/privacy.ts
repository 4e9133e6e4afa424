/** Reader privacy: answers that only someone who knows the multihash can read. The bytes are those of go-libipni's dhash. */
import { createCipheriv, hash } from 'node:crypto'
import { peerIdBytes } from '../protocol/peer/peer-id.js'
import type { ProviderRecord } from './types.js'

const salt = (name: string): Buffer => Buffer.from(name.padEnd(64, '\0'))
const KEY_SALT = salt('CR_ENCRYPTIONKEY')
const NONCE_SALT = salt('CR_NONCE')
const NONCE_LENGTH = 12

const sha256 = (...parts: Uint8Array[]): Buffer => hash('sha256', Buffer.concat(parts), 'buffer')

/** The nonce, then AES-256-GCM's output. The nonce is derived, so the same input always gives the same bytes. */
export function encrypt(payload: Uint8Array, passphrase: Uint8Array): Buffer {
  const length = Buffer.alloc(8)
  length.writeUInt32LE(payload.length)
  const nonce = sha256(NONCE_SALT, length, payload, passphrase).subarray(0, NONCE_LENGTH)
  const cipher = createCipheriv('aes-256-gcm', sha256(KEY_SALT, passphrase), nonce)
  return Buffer.concat([nonce, cipher.update(payload), cipher.final(), cipher.getAuthTag()])
}

export function encryptedValueKey({ provider, contextId }: ProviderRecord, multihash: Uint8Array): Buffer {
  return encrypt(Buffer.concat([peerIdBytes(provider), contextId]), multihash)
}
