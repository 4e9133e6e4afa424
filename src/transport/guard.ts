/** The dial guard. It judges IP addresses, so names are resolved first and the address that was judged is the one dialed. */
import { BlockList, isIP } from 'node:net'
import { resolveName } from './resolve.js'
import { FetchError } from './transport.js'

/** Each IPv4 range also counts where IPv6 carries it: mapped (which BlockList knows), compatible, NAT64 and 6to4. */
function ranges(v4: string[], v6: string[]): BlockList {
  const list = new BlockList()
  for (const [network, bits] of v4.map((range) => range.split('/'))) {
    const [a, b, c, d] = network.split('.').map(Number)
    const groups = `${(a * 256 + b).toString(16)}:${(c * 256 + d).toString(16)}`
    list.addSubnet(network, Number(bits), 'ipv4')
    list.addSubnet(`::${groups}`, 96 + Number(bits), 'ipv6')
    list.addSubnet(`64:ff9b::${groups}`, 96 + Number(bits), 'ipv6')
    list.addSubnet(`2002:${groups}::`, 16 + Number(bits), 'ipv6')
  }
  for (const [network, bits] of v6.map((range) => range.split('/'))) list.addSubnet(network, Number(bits), 'ipv6')
  return list
}

/** Link-local, multicast and reserved ranges, and the two cloud metadata services that are not link-local. */
const NEVER = ranges(['169.254.0.0/16', '224.0.0.0/3', '100.100.100.200/32'], ['fe80::/10', 'ff00::/8', 'fd00:ec2::254/128'])

/** 0.0.0.0 and :: reach this machine, and a publisher with no announce address of its own announces them. */
const PRIVATE = ranges(
  ['0.0.0.0/8', '10.0.0.0/8', '100.64.0.0/10', '127.0.0.0/8', '172.16.0.0/12', '192.0.0.0/24', '192.168.0.0/16', '198.18.0.0/15'],
  ['::/127', 'fc00::/7', 'fec0::/10', '64:ff9b:1::/48']
)

/** Loopback is `private`. What is not an IP address is `never`. */
export function addressScope(ip: string): 'public' | 'private' | 'never' {
  const [bare] = ip.split('%')
  if (isIP(bare) === 0) return 'never'
  const family = isIP(bare) === 4 ? 'ipv4' : 'ipv6'
  return NEVER.check(bare, family) ? 'never' : PRIVATE.check(bare, family) ? 'private' : 'public'
}

export function mayDial(ip: string, local: boolean): boolean {
  const scope = addressScope(ip)
  return scope === 'public' || (local && scope === 'private')
}

/** The IP addresses of a host that may be dialed. There is at least one, or the dial is refused. */
export async function dialableIps(host: string, local: boolean, family: 0 | 4 | 6 = 0): Promise<string[]> {
  const ips = isIP(host) ? [host] : await resolveName(host, family)
  const allowed = ips.filter((ip) => mayDial(ip, local))
  if (allowed.length > 0) return allowed
  const subject = isIP(host) ? host : `${host} is ${ips[0]}, which`
  throw new FetchError(
    'ERR_DIAL_REFUSED',
    addressScope(ips[0]) === 'never'
      ? `${subject} is a link-local or reserved address, and those are never dialed`
      : `${subject} is a private address, and the announce did not come from one (policy.dialPrivate allows it)`
  )
}
