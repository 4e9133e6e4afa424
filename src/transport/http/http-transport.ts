import { LRUCache } from 'lru-cache'
import { codeOf, messageOf } from '../../errors.js'
import { httpUrlOf } from '../../protocol/address/addresses.js'
import { MAX_PAGE_BYTES } from '../../protocol/ipni/chain-list.js'
import { ProtocolError, quoted } from '../../protocol/errors.js'
import { linkText } from '../../protocol/ipld/link.js'
import { hostScope, markScope, narrowest, type Scope, scopeOf, widest } from '../../scope.js'
import { type Connect, Origin } from './channel.js'
import { openConnection } from '../dial/connection.js'
import { exchange, type Request, type Response } from './exchange.js'
import type { OwnPort } from '../dial/guard.js'
import { isProtocolPath, redirectTarget } from './redirect.js'
import { routeTo } from '../dial/route.js'
import { isShortage } from '../dial/shortage.js'
import { type IsGenuine, Site } from './site.js'
import { socketBudget } from '../dial/socket-budget.js'
import { statusError } from './status.js'
import { type Endpoint, FetchError, type FetchErrorCode, type Transport } from '../transport.js'
import { type HeldBytes, heldBytesFor, type Limits, Watchdog } from './watchdog.js'

/** Endpoints whose layout and connections are kept. A forgotten one's layout is found again. */
const MOST_ENDPOINTS = 4096
/** The host name of every request over libp2p. */
const LIBP2P_ORIGIN = 'http://libp2p.invalid'

/** dag-json and dag-cbor. */
const CODECS = new Set([0x0129, 0x71])

const COMMON_HEADERS = ['user-agent', 'ipnid', 'accept-encoding', 'gzip']
const BLOCK_HEADERS = {
  Advertisement: [...COMMON_HEADERS, 'Ipni-Cid-Schema-Type', 'Advertisement'],
  EntryChunk: [...COMMON_HEADERS, 'Ipni-Cid-Schema-Type', 'EntryChunk']
}

function reasonOf(error: unknown): string {
  if (error instanceof AggregateError) return [...new Set(error.errors.map(reasonOf))].join('; ')
  return messageOf(error).replaceAll(/\s+/g, ' ').trim().slice(0, 300) || (codeOf(error) ?? 'the connection failed')
}

function fetchCodeOf(error: unknown): FetchErrorCode {
  if (error instanceof FetchError) return error.code
  return error instanceof ProtocolError ? 'ERR_UNSUPPORTED' : isShortage(error) ? 'ERR_SHORTAGE' : 'ERR_CONNECTION'
}

/** Every failure becomes a `FetchError` that begins with the address. */
function withAddress({ publisher, address }: Endpoint, cause: unknown): FetchError {
  const code = fetchCodeOf(cause)
  const retryAfter = cause instanceof FetchError ? cause.retryAfter : undefined
  return new FetchError(code, `${address ?? `/p2p/${publisher}`}: ${reasonOf(cause)}`, { cause, retryAfter })
}

/** What is known of one endpoint. */
interface Known {
  site: Site
  /** The narrowest scope to which it has led. */
  reached: Scope
}

/** The scope of an address's host, judged by its spelling alone. */
function spelledScope({ address }: Endpoint): Scope {
  return address === undefined ? 'public' : narrowest([hostScope(address.split('/')[2] ?? '')])
}

const keyOf = ({ scope, publisher, address }: Endpoint): string => `${scope} ${publisher} ${address}`

export interface TransportOptions {
  /** Read anew for each request. */
  limits: () => Limits
  /** Where transports on several threads share `limits.bytesInFlight`. */
  held?: HeldBytes
  /** Where the node itself listens, which is never dialed. */
  ownPorts?: () => readonly OwnPort[]
  /** Decides whether a URL layout is kept. By default it checks signatures and hashes. */
  isGenuine?: IsGenuine
  /** Without it, libp2p addresses are refused. */
  overLibp2p?: (endpoint: Endpoint) => Connect
}

/** HTTP over sockets, or over the streams of `overLibp2p`. It imports nothing of libp2p, so that a thread starts quickly. */
export function createHttpTransport(options: TransportOptions): Transport {
  const { limits, held = heldBytesFor(1), ownPorts, isGenuine, overLibp2p } = options
  socketBudget.shareAmong(held.byThread.length)
  const watchdog = new Watchdog(limits, held)
  const sites = new LRUCache<string, Known>({ max: MOST_ENDPOINTS })
  const origins = new LRUCache<string, Origin>({ max: MOST_ENDPOINTS, dispose: (origin) => origin.close() })
  let closed: Error | undefined

  function remembered<T extends object>(cache: LRUCache<string, T>, key: string, make: () => T): T {
    let value = cache.get(key)
    if (!value) cache.set(key, (value = make()))
    return value
  }

  /** Kept by scope, so that a connection which the guard allowed to a local announce is never reused for a public one. */
  function httpOrigin(url: URL, scope: Scope): Origin {
    return remembered(
      origins,
      `${scope} ${url.origin}`,
      () =>
        new Origin(url.origin, async (signal, onread) => openConnection(await routeTo(url, { scope, ownPorts }), true, { signal, onread }))
    )
  }

  function libp2pOrigin(key: string, endpoint: Endpoint): Origin {
    if (!overLibp2p) throw new FetchError('ERR_UNSUPPORTED', 'the address is not HTTP, and there is no libp2p host to dial it')
    return remembered(origins, key, () => new Origin(LIBP2P_ORIGIN, overLibp2p(endpoint)))
  }

  /** `url` is absent for libp2p. A redirect never leads to a narrower scope than that of the server which sent it. */
  async function follow(endpoint: Endpoint, known: Known, url: URL | undefined, first: string, request: Request): Promise<Response> {
    let { scope } = endpoint
    for (let redirects = 0, path = first; ; redirects++) {
      if (closed) throw closed
      const isAllowed = scope === 'public' || isProtocolPath(path, first)
      const origin = url ? httpOrigin(url, isAllowed ? scope : 'public') : libp2pOrigin(keyOf(endpoint), endpoint)
      let response: Response
      try {
        response = await exchange(origin, path, request, watchdog)
      } catch (cause) {
        if (isAllowed || codeOf(cause) !== 'ERR_DIAL_REFUSED') throw cause
        const why = `${quoted(path)} is not a path of the protocol, and no other is asked of a private or loopback address`
        throw markScope(new FetchError('ERR_DIAL_REFUSED', why, { cause }), scopeOf(cause) ?? scope)
      }
      if (response.scope !== known.reached) known.reached = narrowest([known.reached, response.scope])
      const next = response.status === 200 ? undefined : redirectTarget(response.status, response.header('location'), origin.url + path)
      if (!next) return response
      if (redirects >= limits().redirects)
        throw new FetchError('ERR_LIMIT', `there are more redirects than limits.redirects (${redirects})`)
      if (url || next.origin !== LIBP2P_ORIGIN) url = next
      scope = widest([scope, response.scope])
      path = next.pathname + next.search
    }
  }

  function knownOf({ publisher, address, scope }: Endpoint): Known {
    const endpoint = { publisher, address, scope }
    return remembered(sites, keyOf(endpoint), () => {
      const url = address === undefined ? undefined : httpUrlOf(address)
      const get = (path: string, request: Request): Promise<Response> => follow(endpoint, known, url, path, request)
      const known: Known = { site: new Site(get, url?.pathname.replace(/\/+$/, ''), isGenuine), reached: spelledScope(endpoint) }
      return known
    })
  }

  async function fetch(endpoint: Endpoint, name: string, request: Request): Promise<Uint8Array> {
    let known: Known | undefined
    try {
      known = knownOf(endpoint)
      const response = await (name === 'head' ? known.site.head(request) : known.site.fetch(name, request))
      if (response.status !== 200) throw statusError(name === 'head' ? 'the head' : name, response)
      return response.body
    } catch (error) {
      request.signal.throwIfAborted()
      throw markScope(withAddress(endpoint, error), narrowest([known?.reached ?? spelledScope(endpoint), scopeOf(error) ?? 'public']))
    }
  }

  return {
    head: (endpoint, signal) => fetch(endpoint, 'head', { headers: COMMON_HEADERS, blockSize: limits().blockSize, signal }),
    block: (endpoint, cid, kind, signal, onResponse, most = Infinity) =>
      fetch(endpoint, linkText(cid), {
        headers: BLOCK_HEADERS[kind],
        blockSize: Math.min(most, limits().blockSize),
        signal,
        onResponse,
        isOpaque: !CODECS.has(cid.code)
      }),
    list: (endpoint, from, signal) => fetch(endpoint, `list?from=${from}`, { headers: COMMON_HEADERS, blockSize: MAX_PAGE_BYTES, signal }),
    scopeOf: (endpoint) => sites.peek(keyOf(endpoint))?.reached ?? endpoint.scope,
    async close() {
      closed = new FetchError('ERR_CONNECTION', 'the transport is closed')
      watchdog.close(closed)
      origins.clear()
      sites.clear()
    }
  }
}
