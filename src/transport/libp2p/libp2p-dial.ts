import { resolveTxt } from 'node:dns/promises'
import { isIP } from 'node:net'
import type { Connection, Libp2p, PeerId } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { LRUCache } from 'lru-cache'
import { messageOf } from '../../errors.js'
import { splitPeer, usableAddresses } from '../../protocol/address/addresses.js'
import { parseMultiaddr } from '../../protocol/address/multiaddr.js'
import { addressScope, hostScope, markScope, narrowest, reaches, type Scope, widest } from '../../scope.js'
import { dialableIps, type OwnPort, refuseOwnPorts } from '../dial/guard.js'
import { type Endpoint, FetchError } from '../transport.js'

const DIALABLE_FORM = /^(?:ip4|ip6|dns|dns4|dns6) (?:tcp|udp quic-v1|tcp ws|tcp wss|tcp tls ws|tcp tls sni ws)$/
const FAMILIES: Record<string, 4 | 6 | undefined> = { dns4: 4, dns6: 6 }
const MOST_ADDRESSES = 16
const DEEPEST_DNSADDR = 2

const MOST_PEERS = 16_384

type Target = Endpoint & { ownPorts: () => readonly OwnPort[] }

/** Where a peer is. One that comes in over WebSocket has as a rule passed a reverse proxy, whose address says nothing of it. */
export function connectionScope({ direction, remoteAddr }: Connection): Scope | 'never' {
  const components = remoteAddr.getComponents()
  if (direction === 'inbound' && components.some(({ name }) => name === 'ws' || name === 'wss')) return 'public'
  return addressScope(components.find(({ name }) => name === 'ip4' || name === 'ip6')?.value ?? '')
}

/** For each host, the scope of each peer's last connection, which bounds the addresses that the peer gave in identify. */
const lastScopes = new WeakMap<Libp2p, LRUCache<string, Scope>>()

/** Starts to record peers' scopes. On a host without it, all addresses from identify count as public. */
export function notePeerScopes(host: Libp2p): void {
  const scopes = new LRUCache<string, Scope>({ max: MOST_PEERS })
  lastScopes.set(host, scopes)
  host.addEventListener('connection:open', ({ detail: connection }) => {
    const all = [connection, ...host.getConnections(connection.remotePeer)]
    scopes.set(connection.remotePeer.toString(), widest(all.map(connectionScope)))
  })
}

/** Widens the endpoint's scope to that of whoever named its addresses. */
function within(endpoint: Target, said: Scope | 'never'): Target {
  return { ...endpoint, scope: widest([endpoint.scope, said]) }
}

/** What it takes to reach an address: multiaddrs that begin with an IP address which the guard has passed. */
async function resolve(address: string, endpoint: Target, depth: number): Promise<string[]> {
  const components = parseMultiaddr(address).getComponents()
  const { name: kind, value: host = '' } = components[0]
  if (kind === 'dnsaddr' && depth < DEEPEST_DNSADDR) {
    const records = (await resolveTxt(`_dnsaddr.${host}`)).map((parts) => parts.join('').replace(/^dnsaddr=/, ''))
    const own = usableAddresses(records)
      .map(splitPeer)
      .filter(({ peer = endpoint.publisher }) => peer === endpoint.publisher)
    return resolveAll(
      own.flatMap((each) => each.address ?? []),
      within(endpoint, hostScope(host)),
      depth + 1
    )
  }
  if (!DIALABLE_FORM.test(components.map(({ name }) => name).join(' '))) {
    throw new FetchError('ERR_UNSUPPORTED', 'the address is neither HTTP nor libp2p over TCP, WebSocket or QUIC')
  }
  let rest = address.slice(address.indexOf('/', kind.length + 2))
  // The certificate is for the name, so the name stays in the address, as its `sni`.
  if (!isIP(host)) rest = rest.replace(/^(\/tcp\/\d+)\/(?:wss|tls\/ws)$/, (_, port: string) => `${port}/tls/sni/${host}/ws`)
  const ips = await dialableIps(host, endpoint.scope, FAMILIES[kind])
  if (components[1].name === 'tcp') refuseOwnPorts(ips, Number(components[1].value), endpoint.ownPorts())
  return ips.map((ip) => `/ip${isIP(ip)}/${ip}${rest}`)
}

/** Fails only if none of the addresses can be dialed. */
async function resolveAll(addresses: string[], endpoint: Target, depth = 0): Promise<string[]> {
  const results = await Promise.allSettled(addresses.slice(0, MOST_ADDRESSES).map((address) => resolve(address, endpoint, depth)))
  const resolved = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
  if (resolved.length > 0) return resolved.slice(0, MOST_ADDRESSES)
  throw (
    results.find((result) => result.status === 'rejected')?.reason ??
    new FetchError('ERR_CONNECTION', 'no address of the publisher is known')
  )
}

async function peerStoreAddresses(host: Libp2p, peer: PeerId): Promise<string[]> {
  if (!(await host.peerStore.has(peer))) return []
  const known = (await host.peerStore.get(peer)).addresses.map(({ multiaddr }) => multiaddr.toString())
  return usableAddresses(known).flatMap((address) => splitPeer(address).address ?? [])
}

/** A connection to the publisher. libp2p is only ever given guarded IP addresses, so it neither resolves nor chooses any itself. */
export async function dialPublisher(host: Libp2p, peer: PeerId, endpoint: Target, signal: AbortSignal): Promise<Connection> {
  if (!endpoint.address) {
    const open = host
      .getConnections(peer)
      .find((connection) => connection.status === 'open' && reaches(endpoint.scope, connectionScope(connection)))
    if (open) return open
  }
  const addresses = endpoint.address
    ? await resolveAll([endpoint.address], endpoint)
    : await resolveAll(await peerStoreAddresses(host, peer), within(endpoint, lastScopes.get(host)?.get(peer.toString()) ?? 'public'))
  try {
    return await host.dial(
      addresses.map((address) => multiaddr(`${address}/p2p/${endpoint.publisher}`)),
      { signal }
    )
  } catch (cause) {
    const scope = narrowest(addresses.map((address) => addressScope(address.split('/')[2])))
    // Only an RSA or an ECDSA key has an ID that hides its type. With an ECDSA key the handshakes fail with these messages.
    if (peer.type !== 'RSA' || !/Cannot read properties|UnknownIssuer/.test(messageOf(cause))) throw markScope(cause, scope)
    const why = "the peer's key cannot be read: a publisher with an ECDSA key must serve plain HTTP"
    throw markScope(new FetchError('ERR_UNSUPPORTED', why, { cause }), scope)
  }
}
