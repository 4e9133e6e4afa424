import type { IncomingMessage, ServerResponse } from 'node:http'
import * as dagCbor from '@ipld/dag-cbor'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { parseCid } from '../../protocol/ipld/content-id.js'
import type { Logger } from '../../log.js'
import { IPNI_PATH } from '../../protocol/ipni/paths.js'
import { originForm } from '../../transport/serve/request-target.js'
import type { Chain } from '../chain/chain.js'
import type { Gateway } from '../gateway/gateway.js'
import type { RequestHandler } from '../types.js'
import { answeredFromCache, IMMUTABLE, sendBytes, sendError } from './respond.js'
import type { CID } from 'multiformats/cid'
import { decodeAdvertisement } from '../../protocol/ipni/advertisement.js'
import { encodeChainPage } from '../../protocol/ipni/chain-list.js'

export const CHAIN_PATH = `${IPNI_PATH}/`
const GATEWAY_PATH = '/ipfs/'
/** Each advertisement of a page of the list is read and decoded while other requests wait. */
const PAGE_LENGTH = 256
const OWN_BLOCKS = { nesting: 64 }

const STATUS: Record<string, number | undefined> = {
  ERR_BAD_REQUEST: 400,
  ERR_NOT_FOUND: 404,
  ERR_METHOD: 405,
  ERR_NOT_ACCEPTABLE: 406,
  ERR_NOT_CACHED: 412,
  LEVEL_DATABASE_NOT_OPEN: 503
}

const PUBLIC_HEADERS = {
  allow: 'GET, HEAD, OPTIONS',
  'access-control-allow-origin': '*',
  'access-control-allow-methods': 'GET, HEAD, OPTIONS',
  'access-control-allow-headers': '*',
  'access-control-expose-headers': '*',
  'x-content-type-options': 'nosniff'
}

async function serveChain(chain: Chain, name: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (name === 'head') {
    const { head } = chain
    if (!head) response.writeHead(204, { 'cache-control': 'no-cache' }).end()
    else if (!answeredFromCache(request, response, `"${head.toString()}"`, 'no-cache')) {
      sendBytes(response, 'application/json', await chain.signHead(head))
    }
    return
  }
  const cid = parseCid(name)
  if (!cid) throw new IpnidError('ERR_BAD_REQUEST', `the path must be ${CHAIN_PATH}head or ${CHAIN_PATH}<cid>`)
  const bytes = await chain.block(cid)
  if (!bytes) throw new IpnidError('ERR_NOT_FOUND', `${name} is not part of this chain`)
  if (answeredFromCache(request, response, `"${cid.toString()}"`, IMMUTABLE)) return
  sendBytes(response, cid.code === dagCbor.code ? 'application/cbor' : 'application/json', bytes)
}

/** A page of the chain's list, from `from` down. It is empty when that is no advertisement of this chain. */
function listPage(chain: Chain, from: CID | undefined): Uint8Array {
  const cids: string[] = []
  for (let cid = from; cid && cids.length < PAGE_LENGTH;) {
    const bytes = chain.advertisement(cid)
    if (!bytes) break
    cids.push(cid.toString())
    cid = decodeAdvertisement(cid, bytes, OWN_BLOCKS).previous
  }
  return Buffer.from(encodeChainPage(cids))
}

function serveList(chain: Chain, query: URLSearchParams, response: ServerResponse): void {
  const text = query.get('from')
  const from = text ? parseCid(text) : chain.head
  if (text && !from) throw new IpnidError('ERR_BAD_REQUEST', 'from must be the CID of an advertisement')
  sendBytes(response.setHeader('cache-control', 'no-cache'), 'application/json', listPage(chain, from))
}

/** Serves the chain and the gateway below `prefix`. */
export function createHandler(
  { chain, gateway, logger }: { chain: Chain; gateway: Gateway; logger: Logger },
  prefix: string
): RequestHandler {
  const base = new URL(`http://host/${prefix.replace(/^\/+/, '')}`).pathname.replace(/\/+$/, '')

  async function route(path: string, query: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    for (const [name, value] of Object.entries(PUBLIC_HEADERS)) response.setHeader(name, value)
    if (request.method === 'OPTIONS') response.writeHead(204).end()
    else if (request.method !== 'GET' && request.method !== 'HEAD') throw new IpnidError('ERR_METHOD', 'only GET and HEAD are served')
    else if (path === `${CHAIN_PATH}list`) serveList(chain, new URLSearchParams(query), response)
    else if (path.startsWith(CHAIN_PATH)) await serveChain(chain, path.slice(CHAIN_PATH.length), request, response)
    else if (path.startsWith(GATEWAY_PATH)) await gateway(path.slice(GATEWAY_PATH.length), new URLSearchParams(query), request, response)
    else throw new IpnidError('ERR_NOT_FOUND', `this publisher serves ${base}${CHAIN_PATH}head and ${base}${GATEWAY_PATH}<cid>`)
  }

  return (request, response, next) => {
    const [, fullPath, query] = /^([^?]*)\??(.*)$/s.exec(originForm(request.url ?? ''))!
    const path = fullPath.startsWith(base) ? fullPath.slice(base.length) : ''
    if (next && !path.startsWith(CHAIN_PATH) && !path.startsWith(GATEWAY_PATH)) return next()
    route(path, query, request, response).catch((error: unknown) => {
      if (response.headersSent || response.destroyed) return void response.destroy()
      const status = STATUS[codeOf(error) ?? ''] ?? 500
      if (status === 500) logger.error({ path, reason: messageOf(error) }, 'a request failed')
      sendError(response.setHeader('cache-control', 'no-store'), status, error)
    })
  }
}
