import type { CID } from 'multiformats/cid'
import { IpnidError } from '../../src/errors.js'
import { parseCid } from '../../src/protocol/content-id.js'
import { parsePeerId } from '../../src/protocol/peer-id.js'
import { bareHost } from '../../src/protocol/url.js'
import { RemoteChain } from '../../src/publisher/inspect/remote-chain.js'
import { addressScope } from '../../src/transport/guard.js'
import { Client, urlOf } from '../client.js'

interface ProviderJson {
  Publisher?: { ID?: string; Addrs?: string[] }
}

export function namesPublisher(text: string): boolean {
  return /^(https?:\/\/|\/(ip[46]|dns[46]?|dnsaddr)\/)/i.test(text) || parsePeerId(text) !== undefined
}

export function cidArgument(text: string): CID {
  const cid = parseCid(text)
  if (!cid) throw new IpnidError('ERR_USAGE', `${JSON.stringify(text)} is not a CID`)
  return cid
}

/** The first of the addresses known to the indexer that gives a head. Only an indexer nearby may point at private ones. */
async function openKnown(id: string, indexer?: string): Promise<RemoteChain> {
  const client = await Client.of('finder', indexer)
  const { Publisher } = (await client.ask<ProviderJson>('GET', `/providers/${id}`, { absent: 404 })) ?? {}
  const host = indexer ? bareHost(urlOf(indexer, 'finder').hostname) : 'localhost'
  let failure: unknown = new IpnidError('ERR_NOT_FOUND', `the indexer knows no publisher's address for ${id}; give a URL or a multiaddr`)
  for (const address of Publisher?.Addrs ?? []) {
    let chain: RemoteChain | undefined
    try {
      chain = await RemoteChain.open(`${address}/p2p/${Publisher?.ID}`, host === 'localhost' || addressScope(host) === 'private')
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
  const chain = await (id ? openKnown(id, indexer) : RemoteChain.open(publisher, true))
  try {
    return await use(chain)
  } finally {
    await chain.close()
  }
}
