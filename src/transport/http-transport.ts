import { LRUCache } from 'lru-cache'
import { codeOf, messageOf } from '../errors.js'
import { httpUrlOf } from '../protocol/addresses.js'
import { MAX_PAGE_BYTES } from '../protocol/chain-list.js'
import { ProtocolError, quoted } from '../protocol/errors.js'
import { linkText } from '../protocol/link.js'
import type { Scope } from '../scope.js'
import { exchange, type Request, type Response } from './exchange.js'
import { type HeldBytes, heldBytesFor } from './held-bytes.js'
import { Origin } from './origin.js'
import { isShortage } from './shortage.js'
import { Site } from './site.js'
import { SocketChannel } from './socket-channel.js'
import { statusError } from './status.js'
import { type Connect, StreamChannel } from './stream-channel.js'
import { type Endpoint, FetchError, type FetchErrorCode, type Transport } from './transport.js'
import { type Limits, Watchdog } from './watchdog.js'

/** Endpoints whose layout and connections are kept. A forgotten one's layout is found again. */
const MOST_ENDPOINTS = 4096
/** The host name of every request over libp2p. */
const LIBP2P_ORIGIN = 'http://libp2p.invalid'
const REDIRECTS = new Set([301, 302, 303, 307, 308])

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

function redirectTarget(location: string, from: string): URL {
  const url = URL.canParse(location, from) ? new URL(location, from) : undefined
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url
  throw new FetchError('ERR_HTTP_STATUS', `a redirect leads to ${quoted(location)}, which is not an HTTP URL`)
}

export interface TransportOptions {
  /** Read anew for each request. */
  limits: () => Limits
  /** Where transports on several threads share `limits.bytesInFlight`. */
  held?: HeldBytes
  /** Without it, libp2p addresses are refused. */
  overLibp2p?: (endpoint: Endpoint) => Connect
}

/** HTTP over sockets, or over the streams of `overLibp2p`. It imports nothing of libp2p, so that a thread starts quickly. */
export function createHttpTransport({ limits, held = heldBytesFor(1), overLibp2p }: TransportOptions): Transport {
  const watchdog = new Watchdog(limits, held)
  const sites = new LRUCache<string, Site>({ max: MOST_ENDPOINTS })
  const origins = new LRUCache<string, Origin>({ max: MOST_ENDPOINTS, dispose: (origin) => origin.close() })
  let closed: Error | undefined

  function remembered<T extends object>(cache: LRUCache<string, T>, key: string, make: () => T): T {
    let value = cache.get(key)
    if (!value) cache.set(key, (value = make()))
    return value
  }

  /** A connection that the guard allowed to a local announce is never lent to another. */
  function httpOrigin(url: URL, scope: Scope): Origin {
    return remembered(origins, `${scope} ${url.origin}`, () => new Origin(url.origin, () => new SocketChannel(url, scope)))
  }

  function libp2pOrigin(key: string, endpoint: Endpoint): Origin {
    if (!overLibp2p) throw new FetchError('ERR_UNSUPPORTED', 'the address is not HTTP, and there is no libp2p host to dial it')
    return remembered(origins, key, () => {
      const connect = overLibp2p(endpoint)
      return new Origin(LIBP2P_ORIGIN, () => new StreamChannel(LIBP2P_ORIGIN, connect))
    })
  }

  async function follow(origin: Origin, path: string, request: Request, scope: Scope): Promise<Response> {
    for (let redirects = 0; ; redirects++) {
      if (closed) throw closed
      const response = await exchange(origin, path, request, watchdog)
      const location = REDIRECTS.has(response.status) && response.header('location')
      if (!location) return response
      if (redirects >= limits().redirects)
        throw new FetchError('ERR_LIMIT', `there are more redirects than limits.redirects (${redirects})`)
      const url = redirectTarget(location, origin.url + path)
      if (url.origin !== origin.url) origin = httpOrigin(url, scope)
      path = url.pathname + url.search
    }
  }

  function siteOf({ publisher, address, scope }: Endpoint): Site {
    const key = `${scope} ${publisher} ${address}`
    return remembered(sites, key, () => {
      const url = address === undefined ? undefined : httpUrlOf(address)
      const origin = (): Origin => (url ? httpOrigin(url, scope) : libp2pOrigin(key, { publisher, address, scope }))
      return new Site((path, request) => follow(origin(), path, request, scope), url?.pathname.replace(/\/+$/, ''))
    })
  }

  async function fetch(endpoint: Endpoint, name: string, request: Request): Promise<Uint8Array> {
    try {
      const site = siteOf(endpoint)
      const response = await (name === 'head' ? site.head(request) : site.fetch(name, request))
      if (response.status !== 200) throw statusError(name === 'head' ? 'the head' : name, response)
      return response.body
    } catch (error) {
      request.signal.throwIfAborted()
      throw withAddress(endpoint, error)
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
    async close() {
      closed = new FetchError('ERR_CONNECTION', 'the transport is closed')
      watchdog.close(closed)
      origins.clear()
      sites.clear()
    }
  }
}
