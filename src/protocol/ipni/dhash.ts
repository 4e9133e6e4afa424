/** The encryption of reader privacy. The bytes are those of go-libipni's dhash: the nonce, then AES-256-GCM's output. */
import { createCipheriv, createDecipheriv, hash } from 'node:crypto'

const salt = (name: string): Buffer => Buffer.from(name.padEnd(64, '\0'))
const KEY_SALT = salt('CR_ENCRYPTIONKEY')
const NONCE_SALT = salt('CR_NONCE')
const NONCE_LENGTH = 12
const TAG_LENGTH = 16

const sha256 = (...parts: Uint8Array[]): Buffer => hash('sha256', Buffer.concat(parts), 'buffer')

/** The nonce is derived, so the same input always gives the same bytes. */
export function encrypt(payload: Uint8Array, passphrase: Uint8Array): Buffer {
  const length = Buffer.alloc(8)
  length.writeUInt32LE(payload.length)
  const nonce = sha256(NONCE_SALT, length, payload, passphrase).subarray(0, NONCE_LENGTH)
  const cipher = createCipheriv('aes-256-gcm', sha256(KEY_SALT, passphrase), nonce)
  return Buffer.concat([nonce, cipher.update(payload), cipher.final(), cipher.getAuthTag()])
}

/** Nothing if the bytes were not encrypted with this passphrase. */
export function decrypt(bytes: Uint8Array, passphrase: Uint8Array): Buffer | undefined {
  try {
    const nonce = bytes.subarray(0, NONCE_LENGTH)
    const cipher = createDecipheriv('aes-256-gcm', sha256(KEY_SALT, passphrase), nonce, { authTagLength: TAG_LENGTH })
    cipher.setAuthTag(bytes.subarray(-TAG_LENGTH))
    return Buffer.concat([cipher.update(bytes.subarray(NONCE_LENGTH, -TAG_LENGTH)), cipher.final()])
  } catch {
    return undefined
  }
}
