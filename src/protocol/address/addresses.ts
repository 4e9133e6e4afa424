import { isIP } from 'node:net'
import { LRUCache } from 'lru-cache'
import { codeOf } from '../../errors.js'
import { view } from '../bytes.js'
import { malformed, quoted } from '../errors.js'
import { httpPath } from './multiaddr-values.js'
import { type Address, LONGEST_ADDRESS, parseMultiaddr, textOf } from './multiaddr.js'
import { normalPeerId } from '../peer/peer-id.js'
import { bareHost } from './url.js'

/** A chain repeats the same few addresses in every advertisement. */
const usability = new LRUCache<string, boolean>({
  max: 8192,
  memoMethod(text) {
    try {
      return !parseMultiaddr(text).isRetired
    } catch {
      return false
    }
  }
})

/** The addresses that go-libipni parses, each as it was written. */
export function usableAddresses(addresses: readonly string[]): string[] {
  return addresses.filter((text) => text.length <= LONGEST_ADDRESS && usability.memo(text))
}

/** Reads the binary addresses of a message as Go does: one with an unknown protocol is skipped, and a damaged one is an error. */
export function decodeAddresses(addresses: readonly Uint8Array[]): Address[] {
  return addresses.flatMap((bytes) => {
    try {
      const address = parseMultiaddr(bytes)
      return address.isRetired ? [] : [address]
    } catch (error) {
      if (codeOf(error) === 'ERR_UNSUPPORTED') return []
      throw error
    }
  })
}

const HTTP_FORM = /^(?:ip4|ip6|dns|dns4|dns6)(?: tcp)?(?: tls(?: sni)?)? https?(?: http-path| httpath)?(?: p2p)?$/

/** The base URL of an HTTP or HTTPS address; undefined for any other. */
export function httpUrlOf(address: string | Address): URL | undefined {
  const components = (typeof address === 'string' ? parseMultiaddr(address) : address).getComponents()
  if (!HTTP_FORM.test(components.map(({ name }) => name).join(' '))) return undefined
  const parts = new Map(components.map(({ name, value = '' }) => [name, value]))
  const { name, value = '' } = components[0]
  try {
    // A name such as `a@b` or `a#b` would put another host in the URL than the address shows.
    if (name !== 'ip6' && /[\s/\\@#?:%[\]]/.test(value)) throw new Error('its host name is not valid')
    const url = new URL(`${parts.has('tls') || parts.has('https') ? 'https' : 'http'}://${name === 'ip6' ? `[${value}]` : value}`)
    url.port = parts.get('tcp') ?? ''
    const path = view(httpPath.parse(parts.get('http-path') ?? '')).toString() || decodeURIComponent(parts.get('httpath') ?? '')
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
    const host = bareHost(hostname)
    const path = decodeURIComponent(pathname).replace(/^\/+/, '').replace(/\/$/, '')
    const base = `/${isIP(host) ? `ip${isIP(host)}` : 'dns'}/${host}/tcp/${port || (protocol === 'http:' ? 80 : 443)}/${protocol.slice(0, -1)}`
    return path ? `${base}/http-path/${encodeURIComponent(path)}` : base
  } catch (error) {
    throw malformed(`${quoted(url.toString())} is not an HTTP URL`, error)
  }
}

/** The multiaddr of an HTTP URL. Any other text is returned as it is. */
export function addressOfText(text: string): string {
  return /^https?:/i.test(text) ? addressOfUrl(text) : text
}

/** Takes a final `/p2p/<peer>` off an address. Either part may be absent. */
export function splitPeer(address: string | Address): { address?: string; peer?: string } {
  const components = (typeof address === 'string' ? parseMultiaddr(address) : address).getComponents()
  const peer = components.at(-1)?.name === 'p2p' ? components.pop()?.value : undefined
  return {
    ...(components.length > 0 && { address: textOf(components) }),
    ...(peer !== undefined && { peer: normalPeerId(peer) })
  }
}
