/**
 * Where an address or a peer is: on the internet, on a private network, or on this machine. Nothing crosses from a wider
 * scope into a narrower one: what a wider one says causes no dial there, and it is shown no address or error from there.
 */
import { BlockList, isIP } from 'node:net'

const WIDEST_FIRST = ['public', 'private', 'loopback'] as const

export type Scope = (typeof WIDEST_FIRST)[number]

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
const LOOPBACK = ranges(['0.0.0.0/8', '127.0.0.0/8'], ['::/127'])

const PRIVATE = ranges(
  ['10.0.0.0/8', '100.64.0.0/10', '172.16.0.0/12', '192.0.0.0/24', '192.168.0.0/16', '198.18.0.0/15'],
  ['fc00::/7', 'fec0::/10', '64:ff9b:1::/48']
)

/** `never` is for the ranges that are not dialed for anyone, and for what is not an IP address. */
export function addressScope(ip: string): Scope | 'never' {
  const [bare] = ip.split('%')
  if (isIP(bare) === 0) return 'never'
  const family = isIP(bare) === 4 ? 'ipv4' : 'ipv6'
  if (NEVER.check(bare, family)) return 'never'
  return LOOPBACK.check(bare, family) ? 'loopback' : PRIVATE.check(bare, family) ? 'private' : 'public'
}

/** Whether someone in the scope `from` may cause a dial into the scope `to`, and see its addresses and errors. */
export function reaches(from: Scope, to: Scope | 'never'): boolean {
  return to !== 'never' && WIDEST_FIRST.indexOf(from) >= WIDEST_FIRST.indexOf(to)
}

/** The scope of a peer that may be at any of these. What is unknown counts as public, which has the fewest rights. */
export function widest(scopes: readonly (Scope | 'never')[]): Scope {
  if (scopes.includes('never')) return 'public'
  return WIDEST_FIRST.find((scope) => scopes.includes(scope)) ?? 'public'
}

/** The scope of something that tells of all of these. What is never dialed counts as loopback, which the fewest may see. */
export function narrowest(scopes: readonly (Scope | 'never')[]): Scope {
  if (scopes.includes('never')) return 'loopback'
  return WIDEST_FIRST.findLast((scope) => scopes.includes(scope)) ?? 'public'
}

/** One label, as a container or a LAN's machine has, or a suffix that the internet's DNS does not serve. */
const INTERNAL_NAME = /^[\w-]+$|\.(local|localdomain|internal|intranet|lan|home|home\.arpa|corp|private|svc)$/

/** Where an IP address or a name is, as far as its spelling tells. Any other name may be anywhere, and counts as public. */
export function hostScope(host: string): Scope | 'never' {
  if (isIP(host.split('%')[0]) !== 0) return addressScope(host)
  const name = host.toLowerCase().replace(/\.$/, '')
  return name === 'localhost' || name.endsWith('.localhost') ? 'loopback' : INTERNAL_NAME.test(name) ? 'private' : 'public'
}

/** The scope that an error tells of, where a fetch has marked it. */
export function scopeOf(error: unknown): Scope | undefined {
  const scope = (error as { scope?: unknown } | null | undefined)?.scope
  return WIDEST_FIRST.find((each) => each === scope)
}

/** Marks an error as telling of `scope`, besides whatever it told of before. */
export function markScope<T>(error: T, scope: Scope | 'never'): T {
  return error instanceof Error ? Object.assign(error, { scope: narrowest([scope, scopeOf(error) ?? 'public']) }) : error
}
