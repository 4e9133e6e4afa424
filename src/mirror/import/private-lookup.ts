/** A lookup with reader privacy, which is the only kind that dhstore answers. */
import { hash } from 'node:crypto'
import { base58btc } from 'multiformats/bases/base58'
import { z } from 'zod'
import { multihashLength } from '../../protocol/ipld/multihash.js'
import { decrypt } from '../../protocol/ipni/dhash.js'
import { secondDigest } from '../../store/alias.js'

const DOUBLE_SHA2_256 = Uint8Array.of(0x56, 32)

const keysShape = z.object({ EncryptedMultihashResults: z.array(z.object({ EncryptedValueKeys: z.array(z.string()).nullish() })) })
const metadataShape = z.object({ EncryptedMetadata: z.string() })

/** `contextId` and `metadata` are base64. */
export interface Found {
  provider: string
  contextId: string
  metadata: string
}

/**
 * `get` resolves to an answer's JSON, or to nothing for a 404. An answer of another shape rejects with a `ZodError`.
 * The result has no extended providers, and may name providers that the indexer has since removed or blocked.
 */
export async function privateLookup(get: (path: string) => Promise<unknown>, multihash: Uint8Array): Promise<Found[]> {
  const second = Buffer.concat([DOUBLE_SHA2_256, secondDigest(multihash)])
  const answer = keysShape.optional().parse(await get(`/encrypted/multihash/${base58btc.baseEncode(second)}`))
  const found: Found[] = []
  for (const encrypted of answer?.EncryptedMultihashResults.flatMap(({ EncryptedValueKeys }) => EncryptedValueKeys ?? []) ?? []) {
    // A value key is the provider's peer ID, and then the ContextID.
    const valueKey = decrypt(Buffer.from(encrypted, 'base64'), multihash)
    if (!valueKey) continue
    const stored = metadataShape.optional().parse(await get(`/metadata/${base58btc.baseEncode(hash('sha256', valueKey, 'buffer'))}`))
    // dhstore removes a context by deleting its metadata alone.
    const metadata = stored && decrypt(Buffer.from(stored.EncryptedMetadata, 'base64'), valueKey)
    if (!metadata) continue
    const end = multihashLength(valueKey, 0)
    found.push({
      provider: base58btc.baseEncode(valueKey.subarray(0, end)),
      contextId: valueKey.subarray(end).toString('base64'),
      metadata: metadata.toString('base64')
    })
  }
  return found
}
