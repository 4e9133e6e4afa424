/** IPFS's delegated routing: https://specs.ipfs.tech/routing/http-routing-v1/ */
import { LRUCache } from 'lru-cache'
import type { Config } from '../../config/schema.js'
import { peerRecord, providerPeers, type Filters } from '../../find/routing.js'
import { quoted } from '../../protocol/errors.js'
import { multihashOfCid } from '../../protocol/content-id.js'
import type { RouteParts } from '../route-parts.js'
import { namesNdjson } from '../accept.js'
import { peerOf } from '../parameters.js'
import { HttpError, LINES, NDJSON_TYPE, NO_STORE, type Call, type Headers } from '../reply.js'
import type { Routes } from '../router.js'
import { hitHeaders } from './caching.js'

const JSON_CAP = 100
/** Clients compare the content type as a whole, so it has no charset. */
export const ROUTING_JSON_TYPE = 'application/json'

/** Each kind of client always sends the same query. */
const parsedQueries = new LRUCache<string, Filters>({
  max: 32,
  memoMethod(search) {
    const query = new URLSearchParams(search)
    const names = (key: string): string[] =>
      query
        .getAll(key)
        .join(',')
        .toLowerCase()
        .split(/[\s,]+/)
        .filter(Boolean)
    return { protocols: names('filter-protocols'), addresses: names('filter-addrs') }
  }
})

export function filtersOf(search: string): Filters {
  return parsedQueries.get(search) ?? parsedQueries.memo(search)
}

export function routingHeaders(config: Config, found: boolean, now: Date): Headers {
  const caching = found ? hitHeaders(config) : [...NO_STORE, 'Vary', 'Accept']
  return [...caching, 'Last-Modified', now.toUTCString(), 'Access-Control-Allow-Methods', 'GET, HEAD, OPTIONS']
}

export function peersJson(key: 'Providers' | 'Peers', peers: string[]): string {
  return `{"${key}":[${peers.slice(0, JSON_CAP).join(',')}]}`
}

function routedPeerOf(call: Call): string {
  try {
    return peerOf(call)
  } catch {
    throw new HttpError(422, `${quoted(call.parameter)} is not a peer ID`)
  }
}

function unsupported({ parameter }: Call, known = true): never {
  if (known) throw new HttpError(501, 'this router only looks up providers and peers')
  throw new HttpError(400, `${quoted(parameter)} is not a path of the routing API`)
}

export function routingRoutes({ services: { finder }, config, metrics }: RouteParts): Routes {
  function answer(call: Call, key: 'Providers' | 'Peers', peers: string[]): void | Promise<void> {
    const headers = routingHeaders(config(), peers.length > 0, new Date())
    if (!namesNdjson(call)) return call.send(200, ROUTING_JSON_TYPE, peersJson(key, peers), headers)
    return peers.length > 0 ? call.list(NDJSON_TYPE, headers, LINES, peers, String) : call.send(200, NDJSON_TYPE, '', headers)
  }

  return {
    '/routing/v1/providers/{cid}': {
      async GET(call) {
        const multihash = multihashOfCid(call.parameter)
        if (multihash === undefined) throw new HttpError(422, `${quoted(call.parameter)} is not a CID`)
        const start = performance.now()
        const peers = providerPeers(await finder.find(multihash), filtersOf(call.search))
        metrics.lookedUp('routing', peers.length > 0, start)
        return answer(call, 'Providers', peers)
      },
      other: unsupported
    },
    '/routing/v1/peers/{peer}': {
      GET(call) {
        const id = routedPeerOf(call)
        const addresses = finder.peerAddresses?.(id, call.scope)
        const peer = addresses && peerRecord(id, addresses, [], filtersOf(call.search))
        return answer(call, 'Peers', peer ? [peer] : [])
      },
      other: unsupported
    },
    '/routing/v1/{path}': { other: (call) => unsupported(call, /^(providers|peers|ipns|dht)(\/|$)/.test(call.parameter)) }
  }
}
