/** The dial guard. It judges IP addresses, so names are resolved first and the address that was judged is the one dialed. */
import { isIP } from 'node:net'
import { networkInterfaces } from 'node:os'
import { LRUCache } from 'lru-cache'
import { addressScope, hostScope, markScope, narrowest, reaches, type Scope } from '../../scope.js'
import { resolveName } from './resolve.js'
import { FetchError } from '../transport.js'

/** A host, which may be a wildcard, and a TCP port on which the node itself listens. */
export interface OwnPort {
  host: string
  port: number
}

/** Names that have resolved to a public address. They never lead to loopback, as their owners may repoint them after an operator named them. */
const seenPublic = new LRUCache<string, true>({ max: 16_384 })

function refusal(host: string, ip: string): FetchError {
  const found = addressScope(ip)
  const subject = host === ip ? host : `${host} is ${ip}, which`
  const why =
    found === 'never'
      ? 'a link-local or reserved address, and those are never dialed'
      : `a ${found} address, and was named from a wider network (policy.dialPrivate allows that for announces)`
  return markScope(new FetchError('ERR_DIAL_REFUSED', `${subject} is ${why}`), found)
}

/** The IP addresses of a host that may be dialed. There is at least one, or the dial is refused. */
export async function dialableIps(host: string, scope: Scope, family: 0 | 4 | 6 = 0): Promise<string[]> {
  const ips = isIP(host) ? [host] : await resolveName(host, family)
  if (!isIP(host) && hostScope(host) === 'public' && ips.some((ip) => addressScope(ip) === 'public')) seenPublic.set(host, true)
  const limit = scope === 'loopback' && seenPublic.has(host) ? 'private' : scope
  const allowed = ips.filter((ip) => reaches(limit, addressScope(ip)))
  if (allowed.length === 0) throw refusal(host, ips[0])
  return allowed
}

function isAtHost(ip: string, host: string): boolean {
  const scope = addressScope(ip)
  const isWildcard = host === '0.0.0.0' || host === '::'
  // Loopback has many spellings, and 0.0.0.0 is one.
  if (scope === 'loopback') return hostScope(host) === 'loopback'
  const own = isWildcard ? Object.values(networkInterfaces()).flatMap((each) => each?.map(({ address }) => address) ?? []) : [host]
  const spelled = (address: string): string => new URL(`http://[${isIP(address) === 4 ? '::ffff:' : ''}${address.split('%')[0]}]`).host
  return own.some((address) => isIP(address) !== 0 && spelled(address) === spelled(ip))
}

/** A request from the node to itself would pass for the operator's, so its own ports are dialed for nobody. */
export function refuseOwnPorts(ips: string[], port: number, own: readonly OwnPort[]): void {
  if (!own.some((each) => each.port === port && ips.some((ip) => isAtHost(ip, each.host)))) return
  const error = new FetchError('ERR_DIAL_REFUSED', `port ${port} is this indexer's own, and not a publisher's`)
  throw markScope(error, narrowest(ips.map(addressScope)))
}
