/** Ed25519 by libsodium, which takes a third of the time of Node's OpenSSL. It is an optional dependency, and slow to load. */
import { createRequire } from 'node:module'

interface Sodium {
  crypto_sign_verify_detached(signature: Uint8Array, signed: Uint8Array, publicKey: Uint8Array): boolean
}

const SIGNATURE_BYTES = 64

let sodium: Sodium | undefined
let isTried = false

/** Loads libsodium, for a thread that will check many signatures. False where the package is not installed, or has no binary for this system. */
export function loadSodium(): boolean {
  try {
    if (!isTried) sodium = createRequire(import.meta.url)('sodium-native') as Sodium
  } catch {
    // OpenSSL checks them all.
  }
  isTried = true
  return sodium !== undefined
}

/**
 * After false, the caller must ask OpenSSL: libsodium may be absent, and it refuses keys of small order, which OpenSSL and Go accept.
 * Every node must come to the same result.
 */
export function sodiumAccepts(publicKey: Uint8Array, signed: Uint8Array, signature: Uint8Array): boolean {
  return sodium !== undefined && signature.length === SIGNATURE_BYTES && sodium.crypto_sign_verify_detached(signature, signed, publicKey)
}
