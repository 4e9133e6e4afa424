/** Find records as the peer records of IPFS's delegated routing. */
import { LRUCache } from 'lru-cache'
import { parseMultiaddr, usableAddresses } from '../protocol/addresses.js'
import { decodeMetadata } from '../protocol/metadata.js'
import type { ProviderRecord } from '../services.js'

export interface PeerRecord {
  Schema: 'peer'
  ID: string
  Addrs: string[]
  Protocols: string[]
}

/** Lower-case names; an empty list lets everything pass. */
export interface Filters {
  protocols: string[]
  addresses: string[]
}

/** What IPFS clients can fetch from. Peers that offer one of these come first, so that a cap cuts the others. */
const IPFS_PROTOCOLS = ['transport-ipfs-gateway-http', 'transport-bitswap']

const protocolsByMetadata = new WeakMap<Uint8Array, string[]>()

function protocolsOf(metadata: Uint8Array): string[] {
  let names = protocolsByMetadata.get(metadata)
  if (names === undefined) protocolsByMetadata.set(metadata, (names = decodeMetadata(metadata).flatMap(({ name }) => name ?? [])))
  return names
}

/** Kubo drops a whole answer for one address that it cannot parse, and it knows only the newer name of `httpath`. */
const parsedAddresses = new LRUCache<string, { text: string; names: string[] }>({
  max: 16_384,
  memoMethod(address) {
    const parts = parseMultiaddr(address).getComponents()
    const text = parts.some(({ name }) => name === 'httpath') ? address.replace('/httpath/', '/http-path/') : address
    return { text, names: parts.map(({ name }) => (name === 'httpath' ? 'http-path' : name)) }
  }
})

function passingAddresses(addresses: string[], filter: string[]): string[] {
  const wanted = filter.filter((name) => !name.startsWith('!'))
  const passing = usableAddresses(addresses)
    .map((address) => parsedAddresses.memo(address))
    .filter(({ names }) => !names.some((name) => filter.includes(`!${name}`)))
    .filter(({ names }) => wanted.length === 0 || names.some((name) => wanted.includes(name)))
  return [...new Set(passing.map(({ text }) => text))]
}

/** The peer's record, with the addresses that pass; undefined if the filters leave it out. */
export function peerRecord(id: string, addresses: string[], protocols: string[], filters: Filters): PeerRecord | undefined {
  const offered = protocols.length > 0 ? protocols : ['unknown']
  if (filters.protocols.length > 0 && !offered.some((name) => filters.protocols.includes(name))) return undefined
  const passing = passingAddresses(addresses, filters.addresses)
  const admitted = passing.length > 0 || filters.addresses.length === 0 || (addresses.length === 0 && filters.addresses.includes('unknown'))
  return admitted ? { Schema: 'peer', ID: id, Addrs: passing, Protocols: protocols } : undefined
}

/** Each provider once, with the protocols and addresses of all its records. */
export function providerPeers(records: readonly ProviderRecord[], filters: Filters): PeerRecord[] {
  const merged = new Map<string, { addresses: Set<string>; protocols: Set<string> }>()
  for (const { provider, addresses, metadata } of records) {
    let peer = merged.get(provider)
    if (peer === undefined) merged.set(provider, (peer = { addresses: new Set(), protocols: new Set() }))
    for (const address of addresses) peer.addresses.add(address)
    for (const name of protocolsOf(metadata)) peer.protocols.add(name)
  }
  const peers = [...merged].flatMap(
    ([id, { addresses, protocols }]) => peerRecord(id, [...addresses], [...protocols].sort(), filters) ?? []
  )
  const servesIpfs = (peer: PeerRecord): boolean => peer.Protocols.some((name) => IPFS_PROTOCOLS.includes(name))
  return [...peers.filter(servesIpfs), ...peers.filter((peer) => !servesIpfs(peer))]
}
