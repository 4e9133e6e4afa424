import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os'
import { LRUCache } from 'lru-cache'
import { parseMultiaddr } from '../../protocol/address/multiaddr.js'
import { addressScope, hostScope, reaches, type Scope } from '../../scope.js'

/** This machine's IP addresses, without the link-local ones, which no indexer dials. */
export function machineAddresses(): NetworkInterfaceInfo[] {
  return Object.values(networkInterfaces())
    .flatMap((each) => each ?? [])
    .filter(({ address }) => addressScope(address) !== 'never')
}

/** The IP address or the name at which a multiaddr is dialed. */
export function hostOf(multiaddr: string): string | undefined {
  return parseMultiaddr(multiaddr)
    .getComponents()
    .find(({ name }) => /^(ip[46]$|dns)/.test(name))?.value
}

/** Kubo repeats its addresses in every request. */
const scopes = new LRUCache<string, Scope>({
  max: 4096,
  memoMethod(multiaddr) {
    if (multiaddr.startsWith('/unix/')) return 'loopback'
    const host = hostOf(multiaddr)
    const scope = host === undefined ? 'public' : hostScope(host)
    // A link-local address may serve a peer on the same network.
    return scope === 'never' ? 'private' : scope
  }
})

/** Names are not looked up. */
export const multiaddrScope = (multiaddr: string): Scope => scopes.memo(multiaddr)

/** The addresses that may be signed into a chain whose widest indexer is in `scope`. */
export function addressesFor(scope: Scope, multiaddrs: string[]): string[] {
  return multiaddrs.filter((multiaddr) => reaches(scope, multiaddrScope(multiaddr)))
}

/** Sorts the widest first. */
export function byScope(a: Scope, b: Scope): number {
  return Number(reaches(a, b)) - Number(reaches(b, a))
}
