import { isIP } from 'node:net'
import { CODE_HTTP_PATH, type Multiaddr, multiaddr, registry, V } from '@multiformats/multiaddr'
import { LRUCache } from 'lru-cache'
import { equal, view } from './bytes.js'
import { malformed, ProtocolError, quoted } from './errors.js'
import { normalPeerId } from './peer-id.js'

const LONGEST_ADDRESS = 1024

// The library drops the first byte of a binary http-path, taking it for a slash that Go does not write.
registry.addProtocol({
  code: CODE_HTTP_PATH,
  name: 'http-path',
  size: V,
  stringToValue: (text) => `/${decodeURIComponent(text.replaceAll('+', ' '))}`,
  valueToString: (value) => encodeURIComponent(value.slice(1)),
  bytesToValue: (bytes) => `/${view(bytes).toString()}`,
  valueToBytes: (value) => Buffer.from(value.slice(1))
})
// Its forerunner stays escaped in binary too.
registry.addProtocol({ code: 0x300200, name: 'httpath', size: V })

function parseText(text: string): Multiaddr {
  const address = multiaddr(text)
  const components = address.getComponents()
  if (components.length === 0 || text.includes('//')) throw new Error('it has an empty part')
  for (const { name, value = '' } of components) {
    if (name === 'p2p') normalPeerId(value)
    if ((name === 'tcp' || name === 'udp') && !/^\d+$/.test(value)) throw new Error('its port is not a number')
  }
  return address
}

/** Refuses with `ERR_UNSUPPORTED` an address that has an unknown protocol. */
export function parseMultiaddr(address: string | Uint8Array): Multiaddr {
  try {
    if (address.length > LONGEST_ADDRESS) throw new Error(`it is longer than ${LONGEST_ADDRESS} bytes`)
    if (typeof address === 'string') return parseText(address)
    // The library reads cut values, and names with slashes in them, without complaint.
    const parsed = parseText(multiaddr(address).toString())
    if (!equal(parsed.bytes, address)) throw new Error('a value is cut or misspelled')
    return parsed
  } catch (error) {
    const what = `${quoted(typeof address === 'string' ? address : `0x${view(address).toString('hex', 0, 80)}`)} is not a multiaddr`
    if ((error as Error).name === 'UnknownProtocolError') throw new ProtocolError('ERR_UNSUPPORTED', `${what} of protocols that we know`)
    throw malformed(what, error)
  }
}

/** A chain repeats the same few addresses in every advertisement. */
const verdicts = new LRUCache<string, boolean>({ max: 8192 })

function isUsable(text: string): boolean {
  if (text.length > LONGEST_ADDRESS) return false
  let usable = verdicts.get(text)
  if (usable === undefined) {
    try {
      parseMultiaddr(text)
      usable = true
    } catch {
      usable = false
    }
    verdicts.set(text, usable)
  }
  return usable
}

/** Those that parse, as written. */
export function usableAddresses(addresses: readonly string[]): string[] {
  return addresses.filter(isUsable)
}

const HTTP_FORM = /^(?:ip4|ip6|dns|dns4|dns6)(?: tcp)?(?: tls(?: sni)?)? https?(?: http-path| httpath)?(?: p2p)?$/

/** The base URL of an HTTP or HTTPS address; undefined for any other. */
export function httpUrlOf(address: string | Multiaddr): URL | undefined {
  const components = (typeof address === 'string' ? parseMultiaddr(address) : address).getComponents()
  if (!HTTP_FORM.test(components.map(({ name }) => name).join(' '))) return undefined
  const parts = new Map(components.map(({ name, value = '' }) => [name, value]))
  const { name, value = '' } = components[0]
  try {
    // A name such as `a@b` or `a#b` would put another host in the URL than the address shows.
    if (name !== 'ip6' && /[\s/\\@#?:%[\]]/.test(value)) throw new Error('its host name is not valid')
    const url = new URL(`${parts.has('tls') || parts.has('https') ? 'https' : 'http'}://${name === 'ip6' ? `[${value}]` : value}`)
    url.port = parts.get('tcp') ?? ''
    const path = parts.get('http-path') ?? decodeURIComponent(parts.get('httpath') ?? '')
    url.pathname = path.replace(/^\/+/, '').replaceAll('%', '%25')
    return url
  } catch (error) {
    throw malformed(`${quoted(address.toString())} has no URL`, error)
  }
}

export function addressOfUrl(url: string | URL): string {
  try {
    const { protocol, hostname, port, pathname } = new URL(url)
    if (protocol !== 'http:' && protocol !== 'https:') throw new Error('its scheme is neither http nor https')
    const host = hostname.replace(/^\[(.*)]$/, '$1')
    const path = decodeURIComponent(pathname).replace(/^\/+/, '').replace(/\/$/, '')
    const base = `/${isIP(host) ? `ip${isIP(host)}` : 'dns'}/${host}/tcp/${port || (protocol === 'http:' ? 80 : 443)}/${protocol.slice(0, -1)}`
    return path ? `${base}/http-path/${encodeURIComponent(path)}` : base
  } catch (error) {
    throw malformed(`${quoted(url.toString())} is not an HTTP URL`, error)
  }
}

/** Takes a final `/p2p/<peer>` off an address. Either part may be absent. */
export function splitPeer(address: string | Multiaddr): { address?: string; peer?: string } {
  const components = (typeof address === 'string' ? parseMultiaddr(address) : address).getComponents()
  const peer = components.at(-1)?.name === 'p2p' ? components.pop()?.value : undefined
  return {
    ...(components.length > 0 && { address: multiaddr(components).toString() }),
    ...(peer !== undefined && { peer: normalPeerId(peer) })
  }
}
