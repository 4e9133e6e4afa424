/** Reader privacy: answers that only someone who knows the multihash can read. */
import { encrypt } from '../protocol/ipni/dhash.js'
import { peerIdBytes } from '../protocol/peer/peer-id.js'
import type { ProviderRecord } from './types.js'

export function encryptedValueKey({ provider, contextId }: ProviderRecord, multihash: Uint8Array): Buffer {
  return encrypt(Buffer.concat([peerIdBytes(provider), contextId]), multihash)
}
