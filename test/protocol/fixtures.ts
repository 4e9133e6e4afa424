import { generateKeyPair } from '@libp2p/crypto/keys'
import { NO_ENTRIES } from '../../src/protocol/ipni/advertisement.js'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { signerOf } from '../../src/protocol/peer/keys.js'
import { configSchema } from '../../src/config/schema.js'

export const { limits } = configSchema.parse({})
export const text = (value) => new TextEncoder().encode(value)
export const linkTo = (value, codec?) => encodeBlock(value, codec).cid
export const multihashOf = (value) => linkTo(value).multihash.bytes

export async function newPeer(type = 'Ed25519') {
  const key = await generateKeyPair(type)
  return { key, id: signerOf(key).peer }
}

export function unsignedAd(provider, fields = {}) {
  const addresses = ['/ip4/192.0.2.1/tcp/4001']
  return {
    provider,
    addresses,
    entries: NO_ENTRIES,
    contextId: text('context'),
    metadata: Uint8Array.of(0x80, 0x12),
    isRm: false,
    ...fields
  }
}
