/** Which client a request is counted to. */
import { hash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { BlockList, isIP, isIPv4, SocketAddress } from 'node:net'
import { LRUCache } from 'lru-cache'
import type { Config } from '../../config/schema.js'

const REMEMBERED_ADDRESSES = 16_384
const FORWARDING_HEADERS = ['x-forwarded-for', 'forwarded', 'x-real-ip', 'cf-connecting-ip', 'true-client-ip']

export interface Client {
  /** An IPv4 address or an IPv6 /64. Behind a proxy that `rates.proxies` lacks, the proxy's key and a hash of its headers. */
  key: string
  /** The client made the connection itself, and no proxy did. */
  isDirect?: true
  /** The unnamed proxy that the request seems to come through. */
  proxy?: Sender
}

/** An IP address that has sent or forwarded a request. */
interface Sender extends Client {
  isProxy: boolean
  isExempt: boolean
  isPrivate: boolean
}

function listOf(networks: string[]): BlockList {
  const list = new BlockList()
  for (const [address, bits] of networks.map((network) => network.split('/') as [string, string?])) {
    const [family, allBits] = isIPv4(address) ? (['ipv4', 32] as const) : (['ipv6', 128] as const)
    list.addSubnet(address, Number(bits ?? allBits), family)
  }
  return list
}

const LOOPBACK = ['127.0.0.0/8', '::1']
const PRIVATE = listOf([...LOOPBACK, '10.0.0.0/8', '100.64.0.0/10', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7', 'fe80::/10'])

/** `address` is in its shortest spelling. */
function keyOf(address: string): string {
  if (address.includes('.') && !address.startsWith('::')) return address
  if (/^::(ffff:)?\d+\./.test(address)) return address.slice(address.lastIndexOf(':') + 1)
  const [head, tail = []] = address.split('::').map((part) => part.split(':').filter(Boolean))
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]
  return `${groups.slice(0, 4).join(':')}::/64`
}

/** The address in one element of a forwarding header: `192.0.2.1:80`, `[2001:db8::1]` or `for="…";proto=https`. */
function addressIn(hop: string): string {
  const node = (/(?:^|;)\s*for="?([^;"]*)/i.exec(hop)?.[1] ?? hop).trim()
  return /^\[(.*)]|^([\d.]+):\w+$/.exec(node)?.slice(1).join('') ?? node
}

export class Clients {
  private readonly proxies: BlockList
  private readonly exempt: BlockList
  private readonly headerNames: string[]
  private readonly headerLines: RegExp
  private readonly senders = new LRUCache<string, Sender>({ max: REMEMBERED_ADDRESSES })

  constructor(readonly settings: Config['rates']) {
    this.proxies = listOf(settings.proxies)
    this.exempt = listOf([...settings.exempt, ...(settings.exemptLoopback ? LOOPBACK : [])])
    this.headerNames = [...new Set([settings.proxyHeader, ...FORWARDING_HEADERS])]
    this.headerLines = new RegExp(`\\n(${this.headerNames.join('|')}): ([^\\r]*)`, 'gi')
  }

  /** Undefined for a request without limits. `head` is the request's headers, or its text on the express lane. */
  of(address: string, head: IncomingHttpHeaders | string): Client | undefined {
    const peer = this.senderOf(address)
    if (!peer || (peer.isExempt && !peer.isProxy)) return undefined
    const headers = typeof head === 'string' ? this.headersIn(head) : head
    if (!headers) return peer.isProxy ? undefined : peer
    if (peer.isProxy) return this.forwardedClient(String(headers[this.settings.proxyHeader] ?? ''))
    if (!this.headerNames.some((name) => headers[name] !== undefined)) return peer
    // An unnamed proxy's headers only tell its clients apart. They give no exemption, and spend nothing of the address that they name.
    const named = this.headerNames.map((name) =>
      String(headers[name] ?? '')
        .split(',')
        .at(-1)!
    )
    const spelled = named.map((hop) => hop && (this.senderOf(addressIn(hop))?.key ?? hop)).join()
    return { key: `${peer.key} ${hash('sha256', spelled, 'base64').slice(0, 12)}`, proxy: peer }
  }

  private headersIn(request: string): IncomingHttpHeaders | undefined {
    let headers: Record<string, string | undefined> | undefined
    for (let line; (line = this.headerLines.exec(request));) {
      const name = line[1].toLowerCase()
      headers ??= {}
      headers[name] = headers[name] === undefined ? line[2] : `${headers[name]},${line[2]}`
    }
    return headers
  }

  /**
   * Each proxy appends its peer, so the last element that is not one of our proxies is the client, and anyone may have written those before it.
   * A request whose client is not named has no limits, or all such requests would count as one client's.
   */
  private forwardedClient(header: string): Client | undefined {
    for (const hop of header.split(',').reverse()) {
      const sender = this.senderOf(addressIn(hop))
      if (!sender?.isProxy) return !sender || sender.isExempt ? undefined : { key: sender.key }
    }
    return undefined
  }

  private senderOf(text: string): Sender | undefined {
    let sender = this.senders.get(text)
    if (sender) return sender
    const [bare] = text.split('%')
    if (isIP(bare) === 0) return undefined
    const address = new SocketAddress({ address: bare, family: isIPv4(bare) ? 'ipv4' : 'ipv6' })
    sender = {
      key: keyOf(address.address),
      isDirect: true,
      isProxy: this.proxies.check(address),
      isExempt: this.exempt.check(address),
      isPrivate: PRIVATE.check(address)
    }
    // The key is Node's own string, as `text` may be a slice that would keep a whole header alive.
    this.senders.set(address.address, sender)
    return sender
  }
}
