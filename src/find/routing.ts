/** Find records as the peer records of IPFS's delegated routing. */
import { LRUCache } from 'lru-cache'
import { decodeMetadata } from '../protocol/metadata.js'
import { parseMultiaddr } from '../protocol/multiaddr.js'
import type { ProviderRecord } from './types.js'

/** Lower-case names; an empty list lets everything pass. */
export interface Filters {
  protocols: string[]
  addresses: string[]
}

/** What IPFS clients can fetch from. Peers that offer one of these come first, so that a cap cuts the others. */
const IPFS_PROTOCOLS = ['transport-ipfs-gateway-http', 'transport-bitswap']

const namesInAddress = new LRUCache<string, string[]>({
  max: 16_384,
  memoMethod: (address) =>
    parseMultiaddr(address)
      .getComponents()
      .map(({ name }) => name)
})

function passingAddresses(addresses: readonly string[], filter: string[]): string[] {
  const wanted = filter.filter((name) => !name.startsWith('!'))
  return [...new Set(addresses)].filter((address) => {
    const names = filter.length > 0 ? namesInAddress.memo(address) : []
    return !names.some((name) => filter.includes(`!${name}`)) && (wanted.length === 0 || names.some((name) => wanted.includes(name)))
  })
}

/** The peer's record as JSON, with the addresses that pass; undefined if the filters leave it out. */
export function peerRecord(id: string, addresses: readonly string[], protocols: string[], filters: Filters): string | undefined {
  const offered = protocols.length > 0 ? protocols : ['unknown']
  if (filters.protocols.length > 0 && !offered.some((name) => filters.protocols.includes(name))) return undefined
  const passing = passingAddresses(addresses, filters.addresses)
  const admitted = passing.length > 0 || filters.addresses.length === 0 || (addresses.length === 0 && filters.addresses.includes('unknown'))
  return admitted ? JSON.stringify({ Schema: 'peer', ID: id, Addrs: passing, Protocols: protocols }) : undefined
}

interface Peer {
  id: string
  addresses: readonly string[]
  /** Sorted, each once. */
  protocols: string[]
}

/** A provider's contexts mostly share their list of addresses and their protocols, and so their record under the same filters. */
const lastRecords = new WeakMap<Filters, WeakMap<readonly string[], { id: string; protocols: string[]; text: string | undefined }>>()

function rememberedRecord({ id, addresses, protocols }: Peer, filters: Filters): string | undefined {
  let byAddresses = lastRecords.get(filters)
  if (!byAddresses) lastRecords.set(filters, (byAddresses = new WeakMap()))
  const last = byAddresses.get(addresses)
  if (last?.id === id && last.protocols.length === protocols.length && last.protocols.every((name, at) => name === protocols[at]))
    return last.text
  const text = peerRecord(id, addresses, protocols, filters)
  byAddresses.set(addresses, { id, protocols, text })
  return text
}

/** Each provider's record once, with the protocols and addresses of all its find records. */
export function providerPeers(records: readonly ProviderRecord[], filters: Filters): string[] {
  const peers = new Map<string, Peer>()
  for (const { provider: id, addresses, metadata } of records) {
    let peer = peers.get(id)
    if (!peer) peers.set(id, (peer = { id, addresses, protocols: [] }))
    else if (peer.addresses !== addresses) peer.addresses = [...new Set([...peer.addresses, ...addresses])]
    for (const { name } of decodeMetadata(metadata)) if (name && !peer.protocols.includes(name)) peer.protocols.push(name)
  }
  const first: string[] = []
  const last: string[] = []
  for (const peer of peers.values()) {
    if (peer.protocols.length > 1) peer.protocols.sort()
    const text = rememberedRecord(peer, filters)
    if (text) (peer.protocols.some((name) => IPFS_PROTOCOLS.includes(name)) ? first : last).push(text)
  }
  return last.length > 0 ? [...first, ...last] : first
}
