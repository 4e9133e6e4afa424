/** The dial guard. It judges IP addresses, so names are resolved first and the address that was judged is the one dialed. */
import { isIP } from 'node:net'
import { addressScope, reaches, type Scope } from '../scope.js'
import { resolveName } from './resolve.js'
import { FetchError } from './transport.js'

export function mayDial(ip: string, scope: Scope): boolean {
  return reaches(scope, addressScope(ip))
}

/** The IP addresses of a host that may be dialed. There is at least one, or the dial is refused. */
export async function dialableIps(host: string, scope: Scope, family: 0 | 4 | 6 = 0): Promise<string[]> {
  const ips = isIP(host) ? [host] : await resolveName(host, family)
  const allowed = ips.filter((ip) => mayDial(ip, scope))
  if (allowed.length > 0) return allowed
  const subject = isIP(host) ? host : `${host} is ${ips[0]}, which`
  throw new FetchError(
    'ERR_DIAL_REFUSED',
    addressScope(ips[0]) === 'never'
      ? `${subject} is a link-local or reserved address, and those are never dialed`
      : `${subject} is a ${addressScope(ips[0])} address, and the announce did not come from one (policy.dialPrivate allows it)`
  )
}
