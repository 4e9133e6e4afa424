/** The delegated routing API that Kubo calls. */
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import type { HttpClient } from '../../transport/http/client.js'
import { isForwarded, requestScope } from '../../transport/serve/forwarded.js'
import { originForm } from '../../transport/serve/request-target.js'
import { sendBytes, sendError } from '../serve/respond.js'
import { dialableAddresses } from './addresses.js'
import { passOn } from './lookups.js'
import { readProvideRequest, type ProvideRecord } from './provide-request.js'

/** About 67,000 CIDs. Kubo sends 100 at a time. */
const LONGEST_BODY = 4 * 2 ** 20
/** Memory for all the bodies being received. One of up to `USUAL_BODY` is always taken, so large ones cannot keep Kubo's out. */
const BODY_MEMORY = 32 * 2 ** 20
const USUAL_BODY = 16 * 1024
const LOOKUP = /^\/routing\/v1\/(providers|peers)\/[\w%+=-]+$/

/** Any web page may look up. None may provide, so those answers have no such headers. */
const LOOKUP_HEADERS = {
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'GET, OPTIONS',
  'access-control-allow-headers': '*',
  'access-control-expose-headers': '*'
}

const STATUS: Record<string, number | undefined> = {
  ERR_MALFORMED: 400,
  ERR_UNSUPPORTED: 400,
  ERR_NO_ADDRESS: 400,
  ERR_SIGNATURE: 403,
  ERR_REFUSED: 403,
  ERR_NOT_FOUND: 404,
  ERR_METHOD: 405,
  ERR_LIMIT: 413,
  ERR_NOT_IMPLEMENTED: 501,
  ERR_CONNECTION: 502,
  ERR_BUSY: 503,
  ERR_STOPPED: 503,
  ERR_PUBLISHER_STORE: 503
}

interface RoutingDependencies {
  providerIds: Set<string>
  findServer?: HttpClient
  /** Resolves once the records are stored. */
  provide(records: ProvideRecord[]): Promise<void>
  /** Milliseconds for which a provided CID is kept at least. */
  ttl: number
  logger: Logger
}

export function notAllowed(provider: string): IpnidError {
  return new IpnidError('ERR_REFUSED', `${provider} may not provide here: the publisher must name each of its peers with --provider-id`)
}

const sendJson = (response: ServerResponse, value: unknown): void =>
  sendBytes(response, 'application/json', Buffer.from(JSON.stringify(value)))

/** The rest of a refused body is read and dropped, so that its sender gets to hear the answer. */
function readBody(request: IncomingMessage, memory: { held: number }): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const pieces: Buffer[] = []
    let [size, held] = [0, 0]
    const finish = (error?: IpnidError): void => {
      memory.held -= held
      request.off('data', onData).off('end', onEnd).off('close', onClose)
      if (error) reject(error)
      else resolve(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces))
    }
    const onEnd = (): void => finish()
    const onClose = (): void => finish(new IpnidError('ERR_MALFORMED', 'the body was cut short'))
    const onData = (piece: Buffer): void => {
      // Each Buffer has an overhead of some hundred bytes, which counts against the memory too.
      const weight = piece.length + 256
      size += piece.length
      held += weight
      memory.held += weight
      pieces.push(piece)
      if (size > LONGEST_BODY)
        finish(new IpnidError('ERR_LIMIT', `the body is larger than ${LONGEST_BODY} bytes: provide fewer CIDs at a time`))
      else if (held > USUAL_BODY && memory.held > BODY_MEMORY)
        finish(new IpnidError('ERR_BUSY', 'too many large requests are being received'))
    }
    request.on('data', onData).on('end', onEnd).on('close', onClose)
  })
}

/** `isLocal`: it listens on loopback, where a peer need not be named. */
export function createRoutingHandler(routes: RoutingDependencies, isLocal: boolean): RequestListener {
  const { providerIds, findServer, logger } = routes
  const memory = { held: 0 }
  // Go reads nanoseconds into an int64.
  const result = { Schema: 'bitswap', Protocol: 'transport-bitswap', AdvisoryTTL: Math.min(Math.round(routes.ttl) * 1e6, 9e18) }
  let lastWarning = -Infinity

  async function provide(request: IncomingMessage, response: ServerResponse): Promise<void> {
    // A plain TCP forwarder in front of a loopback port shows only in the Host header.
    const isRelayed = isLocal ? requestScope(request) !== 'loopback' : isForwarded(request)
    const sender = isRelayed ? undefined : request.socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '')
    const records = await readProvideRequest(await readBody(request, memory), (provider) => {
      if (!providerIds.has(provider) && (!isLocal || isRelayed)) throw notAllowed(provider)
    })
    await routes.provide(records.map((record) => ({ ...record, addresses: dialableAddresses(record.addresses, sender) })))
    sendJson(response, { ProvideResults: records.map(() => result) })
  }

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, path, query] = /^([^?]*)(.*)$/s.exec(originForm(request.url ?? ''))!
    const isProvide = path === '/routing/v1/providers/' || path === '/routing/v1/providers'
    const kind = LOOKUP.exec(path)?.[1]
    if (!isProvide && !kind) {
      const code = path.startsWith('/routing/v1/') ? 'ERR_NOT_IMPLEMENTED' : 'ERR_NOT_FOUND'
      throw new IpnidError(code, 'this port serves /routing/v1/providers and /routing/v1/peers')
    }
    const methods = isProvide ? ['PUT'] : ['GET', 'OPTIONS']
    if (!isProvide) for (const [name, value] of Object.entries(LOOKUP_HEADERS)) response.setHeader(name, value)
    if (!methods.includes(request.method ?? '')) {
      response.setHeader('allow', methods.join(', '))
      throw new IpnidError('ERR_METHOD', `this path takes only ${methods[0]}`)
    }
    if (isProvide) await provide(request, response)
    else if (request.method === 'OPTIONS') response.writeHead(204).end()
    else if (findServer) await passOn(findServer, path + query, request, response)
    else sendJson(response, { [kind === 'peers' ? 'Peers' : 'Providers']: [] })
  }

  return (request, response) => {
    route(request, response).catch((error: unknown) => {
      if (response.headersSent || response.destroyed) return void response.destroy()
      const status = STATUS[codeOf(error) ?? ''] ?? 500
      // Kubo does not show why a provide failed, and repeats it for every CID.
      if ((status === 500 || (request.method === 'PUT' && status !== 501)) && performance.now() - lastWarning > 10_000) {
        lastWarning = performance.now()
        logger.warn({ status, reason: messageOf(error) }, 'a routing request failed')
      }
      sendError(response, status, error)
    })
  }
}
