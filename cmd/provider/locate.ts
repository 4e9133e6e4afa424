/** Opens the chain of a publisher that is named by a URL, a multiaddr or a peer ID. */
import { IpnidError } from '../../src/errors.js'
import type { ProviderJson } from '../../src/http/find/providers.js'
import { parsePeerId } from '../../src/protocol/peer/peer-id.js'
import { RemoteChain } from '../../src/publisher/inspect/remote-chain.js'
import { Client } from '../client.js'

export function namesPublisher(text: string): boolean {
  return /^(https?:\/\/|\/(ip[46]|dns[46]?|dnsaddr)\/)/i.test(text) || parsePeerId(text) !== undefined
}

/** The first of the addresses known to the indexer that gives a head. None leads to a narrower scope than the indexer's own. */
async function openKnown(id: string, indexer?: string): Promise<RemoteChain> {
  const client = await Client.of('finder', indexer)
  const { Publisher } = (await client.ask<Partial<ProviderJson>>('GET', `/providers/${id}`, { absent: 404 })) ?? {}
  let failure: unknown = new IpnidError('ERR_NOT_FOUND', `the indexer knows no publisher's address for ${id}; give a URL or a multiaddr`)
  for (const address of Publisher?.Addrs ?? []) {
    let chain: RemoteChain | undefined
    try {
      chain = await RemoteChain.open(`${address}/p2p/${Publisher?.ID}`, client.scope)
      await chain.head()
      return chain
    } catch (error) {
      failure = error
      await chain?.close()
    }
  }
  throw failure
}

/** `publisher` is a URL, a multiaddr, or the peer ID of a provider that the indexer knows. */
export async function withChain<T>(publisher: string, indexer: string | undefined, use: (chain: RemoteChain) => Promise<T>): Promise<T> {
  const id = parsePeerId(publisher)
  const chain = await (id ? openKnown(id, indexer) : RemoteChain.open(publisher, 'loopback'))
  try {
    return await use(chain)
  } finally {
    await chain.close()
  }
}
