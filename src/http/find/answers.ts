/** The parts of a lookup's query and answer that the routes and the express lane share. */
import { LRUCache } from 'lru-cache'
import type { Config } from '../../config/schema.js'
import type { Filters } from '../../find/routing.js'
import { base64 } from '../../protocol/bytes.js'
import { type Headers, HttpError, NO_STORE } from '../reply.js'
import { hitHeaders } from './caching.js'

export const answerOpening = (multihash: Uint8Array): string => `{"Multihash":"${base64(multihash)}","ProviderResults":[`

const JSON_CAP = 100
/** Bounds a request's work, as every address is compared with each name in its filters. */
const MOST_FILTER_NAMES = 100
/** The specification asks for the time after which the routing system's records expire. IPNI's do not, but a publisher is polled daily. */
const STALE = ', stale-while-revalidate=86400, stale-if-error=86400'
/** Clients compare the content type as a whole, so it has no charset. */
export const ROUTING_JSON_TYPE = 'application/json'

/** Cached, as each kind of client always sends the same query. */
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
    const filters = { protocols: names('filter-protocols'), addresses: names('filter-addrs') }
    if (filters.protocols.length + filters.addresses.length > MOST_FILTER_NAMES)
      throw new HttpError(422, `the filters hold more than ${MOST_FILTER_NAMES} names`)
    return filters
  }
})

export function filtersOf(search: string): Filters {
  return parsedQueries.get(search) ?? parsedQueries.memo(search)
}

export function routingHeaders(config: Config, found: boolean, isPrivate: boolean, now: Date): Headers {
  const caching = found ? hitHeaders(config, isPrivate, STALE) : [...NO_STORE, 'Vary', 'Accept']
  return [...caching, 'Last-Modified', now.toUTCString(), 'Access-Control-Allow-Methods', 'GET, HEAD, OPTIONS']
}

export function peersJson(key: 'Providers' | 'Peers', peers: string[]): string {
  return `{"${key}":[${peers.slice(0, JSON_CAP).join(',')}]}`
}
