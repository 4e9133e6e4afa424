import { view } from '../protocol/bytes.js'
import { IPNI_PATH, WELL_KNOWN_PATHS } from '../protocol/paths.js'
import type { Request, Response } from './exchange.js'
import { statusError } from './status.js'

const LONGEST_WELL_KNOWN = 65_536
const LONGEST_KEPT_HEAD = 4096
const LONGEST_PATH = 1024

/** Asks one server, and follows its redirects. */
export type Get = (path: string, request: Request) => Promise<Response>

function isMissing({ status }: Response): boolean {
  return status === 404 || status === 403
}

function isTransient({ status }: Response): boolean {
  return status === 429 || status >= 500
}

/** Tells a head or a block from the page that some servers give for any path. A block begins as a JSON or CBOR map or list. */
function looksLike(name: string, body: Uint8Array): boolean {
  if (name === 'head') return view(body).includes('"sig"')
  return body[0] === 0x7b || body[0] === 0x5b || body[0] >> 6 === 2
}

/** The path that libp2p's well-known document gives for IPNI. */
function listedPath(body: Uint8Array): string | undefined {
  try {
    const path: unknown = body.length <= LONGEST_WELL_KNOWN && JSON.parse(view(body).toString())[IPNI_PATH].path
    if (typeof path !== 'string' || path.length > LONGEST_PATH) return undefined
    return new URL(`http://host/${path.replace(/^\/+/, '')}`).pathname.replace(/\/+$/, '')
  } catch {
    return undefined
  }
}

/** What has been learned of one endpoint: where it keeps its chain, and its last head. */
export class Site {
  /** The path under which the head and the blocks are, once that has worked. */
  #folder: string | undefined
  #head: { etag: string; bytes: Uint8Array } | undefined

  /** `base` is the path of an HTTP address, without a final slash. A libp2p address has none. */
  constructor(
    private readonly get: Get,
    private readonly base: string | undefined
  ) {}

  async head(request: Request): Promise<Response> {
    const kept = this.#head
    const response = await this.fetch('head', kept ? { ...request, headers: [...request.headers, 'if-none-match', kept.etag] } : request)
    if (kept && response.status === 304) return { ...response, status: 200, body: kept.bytes.slice() }
    const etag = response.status === 200 && response.header('etag')
    this.#head = etag && etag.length + response.body.length <= LONGEST_KEPT_HEAD ? { etag, bytes: response.body.slice() } : undefined
    return response
  }

  async fetch(name: string, request: Request): Promise<Response> {
    const folder = this.#folder
    if (folder === undefined) return this.#search(name, request)
    const response = await this.get(`${folder}/${name}`, request)
    // A missing block says nothing about the layout, but a missing head may: the publisher has been upgraded.
    return name === 'head' && isMissing(response) ? this.#search(name, request) : response
  }

  /** Over libp2p the well-known document is the rule. Over HTTP it is the exception, asked after the usual path and the old one. */
  async #search(name: string, request: Request): Promise<Response> {
    const ask = (folder: string): Promise<Response> => this.get(`${folder}/${name}`, request)
    const settle = (folder: string, response: Response): Response => {
      if (response.status === 200) this.#folder = folder
      return response
    }
    const folder = this.base === undefined ? ((await this.#discover(request)) ?? IPNI_PATH) : this.base + IPNI_PATH
    const usual = await ask(folder)
    if (this.base === undefined || !isMissing(usual)) return settle(folder, usual)

    const old = await ask(this.base)
    if (old.status === 200 ? looksLike(name, old.body) : isTransient(old)) return settle(this.base, old)
    const listed = await this.#discover(request)
    return listed === undefined || listed === folder ? usual : settle(listed, await ask(listed))
  }

  async #discover({ signal, blockSize }: Request): Promise<string | undefined> {
    for (const path of WELL_KNOWN_PATHS) {
      const response = await this.get(path, { headers: ['accept', 'application/json'], signal, blockSize })
      if (response.status === 200) return listedPath(response.body)
      // The usual path would be a guess, and its 404 would pass for a gap in the chain.
      if (this.base === undefined && isTransient(response)) throw statusError(path, response)
    }
    return undefined
  }
}
