import { base58btc } from 'multiformats/bases/base58'
import type { Client } from '../client.js'

export interface ProviderResultJson {
  ContextID: string | null
  Metadata: string | null
  Provider: { ID: string; Addrs: string[] | null }
}

interface FindJson {
  MultihashResults?: { ProviderResults?: ProviderResultJson[] }[]
}

/** One `GET` for each multihash, which every indexer serves; storetheindex has no batches. */
export async function lookUp(client: Client, multihash: Uint8Array): Promise<ProviderResultJson[]> {
  const answer = await client.ask<FindJson>('GET', `/multihash/${base58btc.baseEncode(multihash)}`, { absent: 404 })
  return answer?.MultihashResults?.[0]?.ProviderResults ?? []
}
