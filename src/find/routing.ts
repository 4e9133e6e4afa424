/** Find records as the peer records of IPFS's delegated routing. */
import { LRUCache } from 'lru-cache'
import { parseMultiaddr } from '../protocol/address/multiaddr.js'
import type { ProviderRecord } from './types.js'

/** Lower-case names; an empty list lets everything pass. */
export interface Filters {
  protocols: string[]
  addresses: string[]
}

/** What IPFS clients can fetch from. Peers that offer one of these come first, so that a cap cuts the others. */
const IPFS_PROTOCOLS = ['transport-ipfs-gateway-http', 'transport-bitswap']
/** Each of a peer's contexts may name other addresses. No more are taken once it has this many. */
const ENOUGH_ADDRESSES = 64

const namesInAddress = new LRUCache<string, string[]>({
  max: 16_384,
  memoMethod: (address) =>
    parseMultiaddr(address)
      .getComponents()
      .map(({ name }) => name)
})

/** An unresolved /dnsaddr address may stand for any transport, so only a filter that names `dnsaddr` itself leaves it out. */
export const isDnsaddr = (address: string): boolean => address.startsWith('/dnsaddr/')

function passingAddresses(addresses: readonly string[], filter: string[]): string[] {
  const wanted = filter.filter((name) => !name.startsWith('!'))
  return [...new Set(addresses)].filter((address) => {
    let names = filter.length > 0 ? namesInAddress.memo(address) : []
    if (isDnsaddr(address) && wanted.some((name) => name !== 'unknown')) names = [...names, ...wanted]
    return !names.some((name) => filter.includes(`!${name}`)) && (wanted.length === 0 || names.some((name) => wanted.includes(name)))
  })
}

/** The peer's record as JSON, with the addresses that pass; undefined if the filters leave it out. */
function peerRecord({ id, addresses, protocols }: Peer, filters: Filters): string | undefined {
  const offered = protocols.length > 0 ? protocols : ['unknown']
  if (filters.protocols.length > 0 && !offered.some((name) => filters.protocols.includes(name))) return undefined
  const passing = passingAddresses(addresses, filters.addresses)
  const admitted = passing.length > 0 || filters.addresses.length === 0 || (addresses.length === 0 && filters.addresses.includes('unknown'))
  return admitted ? JSON.stringify({ Schema: 'peer', ID: id, Addrs: passing, Protocols: protocols }) : undefined
}

export type Offer = Pick<ProviderRecord, 'provider' | 'addresses' | 'protocols'>

export interface Peer {
  id: string
  addresses: readonly string[]
  /** Sorted, each once. */
  protocols: readonly string[]
}

/** A provider's contexts mostly share their list of addresses and their protocols, and so their record under the same filters. */
const lastRecords = new WeakMap<
  Filters,
  WeakMap<readonly string[], { id: string; protocols: readonly string[]; text: string | undefined }>
>()

function rememberedRecord(peer: Peer, filters: Filters): string | undefined {
  const { id, addresses, protocols } = peer
  let byAddresses = lastRecords.get(filters)
  if (!byAddresses) lastRecords.set(filters, (byAddresses = new WeakMap()))
  const last = byAddresses.get(addresses)
  if (last?.id === id && last.protocols.length === protocols.length && last.protocols.every((name, at) => name === protocols[at]))
    return last.text
  const text = peerRecord(peer, filters)
  byAddresses.set(addresses, { id, protocols, text })
  return text
}

/** Adds a record's protocols and addresses to those of its provider. */
export function mergeRecord(peers: Map<string, Peer>, { provider: id, addresses, protocols }: Offer): void {
  const peer = peers.get(id)
  if (!peer) return void peers.set(id, { id, addresses, protocols })
  if (peer.addresses !== addresses && peer.addresses.length < ENOUGH_ADDRESSES)
    peer.addresses = [...new Set([...peer.addresses, ...addresses])]
  if (protocols.some((name) => !peer.protocols.includes(name))) peer.protocols = [...new Set([...peer.protocols, ...protocols])].sort()
}

/** The records of the peers that pass the filters. */
export class PeerList {
  private readonly first: string[] = []
  private readonly last: string[] = []

  constructor(private readonly filters: Filters) {}

  add(peer: Peer): void {
    const text = rememberedRecord(peer, this.filters)
    if (text) (peer.protocols.some((name) => IPFS_PROTOCOLS.includes(name)) ? this.first : this.last).push(text)
  }

  get records(): string[] {
    return this.last.length > 0 ? this.first.concat(this.last) : this.first
  }
}

/** Each provider's record once, with the protocols and addresses of all its find records. For a short answer. */
export function providerPeers(records: readonly ProviderRecord[], filters: Filters): string[] {
  const peers = new Map<string, Peer>()
  for (const record of records) mergeRecord(peers, record)
  const list = new PeerList(filters)
  for (const peer of peers.values()) list.add(peer)
  return list.records
}
