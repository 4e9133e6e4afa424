/**
 * A `/dnsaddr` names no transport, so routing resolves it before it filters addresses (https://github.com/ipfs/specs/pull/542).
 * Providers choose the names, so the queries are bounded for each request and over all, and an answer waits only briefly.
 */
import dns from 'node:dns/promises'
import { LRUCache } from 'lru-cache'
import { type Filters, isDnsaddr, type Peer } from '../../find/routing.js'
import { splitPeer, usableAddresses } from '../../protocol/address/addresses.js'
import { answerAddresses, type Audience } from '../../protocol/address/answer-addresses.js'

/** An address with further parts, such as a relay's, is not resolved. */
const WHOLE_DNSADDR = /^\/dnsaddr\/([^/]+)(?:\/p2p\/(\w+))?$/
const PEERS_A_REQUEST = 100
const NAMES_A_PEER = 8
const NEW_NAMES_A_REQUEST = 16
const QUERIES_AT_ONCE = 64
const RECORDS_A_NAME = 32
const WAIT_MS = 1000
const KEPT_MS = { found: 300_000, failed: 30_000 }

interface DnsRecord {
  peer?: string
  address?: string
}

/** What one request may still spend. */
interface Budget {
  newNames: number
  expiry: Promise<DnsRecord[]>
}

/** A filter that names `dnsaddr` itself applies to the unresolved address. */
export function needsDns({ addresses }: Pick<Peer, 'addresses'>, { addresses: filter }: Filters): boolean {
  return filter.length > 0 && addresses.some(isDnsaddr) && !filter.includes('dnsaddr') && !filter.includes('!dnsaddr')
}

export class Dnsaddrs {
  private readonly names = new LRUCache<string, Promise<DnsRecord[]>>({ max: 1024, ttl: KEPT_MS.found })
  private queries = 0

  /** Replaces each peer's `/dnsaddr`s by those of their records that the audience gets. One that gives no record stays. */
  async resolve(peers: Peer[], audience: Audience): Promise<void> {
    if (peers.length === 0) return
    const { promise: expiry, resolve: expire } = Promise.withResolvers<DnsRecord[]>()
    const timer = setTimeout(expire, WAIT_MS, [])
    const budget = { newNames: NEW_NAMES_A_REQUEST, expiry }
    await Promise.all(peers.slice(0, PEERS_A_REQUEST).map((peer) => this.resolvePeer(peer, audience, budget)))
    clearTimeout(timer)
  }

  private async resolvePeer(peer: Peer, audience: Audience, budget: Budget): Promise<void> {
    let names = NAMES_A_PEER
    const expand = async (address: string): Promise<string[]> => {
      const [, name, id = peer.id] = WHOLE_DNSADDR.exec(address) ?? []
      const records = name && id === peer.id && names-- > 0 ? await this.recordsOf(name, budget) : []
      const own = records.flatMap((record) => ((record.peer ?? peer.id) === peer.id && record.address) || [])
      return own.length === 0 ? [address] : expandAll(answerAddresses(own, audience))
    }
    const expandAll = async (addresses: readonly string[]): Promise<string[]> => (await Promise.all(addresses.map(expand))).flat()
    peer.addresses = await expandAll(peer.addresses)
  }

  private async recordsOf(name: string, budget: Budget): Promise<DnsRecord[]> {
    let records = this.names.get(name)
    if (!records) {
      if (this.queries >= QUERIES_AT_ONCE || budget.newNames-- <= 0) return []
      this.names.set(name, (records = this.query(name)))
    }
    return Promise.race([records, budget.expiry])
  }

  private async query(name: string): Promise<DnsRecord[]> {
    this.queries++
    const answers = await dns.resolveTxt(`_dnsaddr.${name}`).catch(() => [])
    this.queries--
    const texts = answers.flatMap((parts) => /^dnsaddr=(.*)/.exec(parts.join(''))?.[1] ?? [])
    if (texts.length === 0) this.names.set(name, Promise.resolve([]), { ttl: KEPT_MS.failed })
    return usableAddresses(texts.slice(0, RECORDS_A_NAME)).map(splitPeer)
  }
}
