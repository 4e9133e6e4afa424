import { view } from '../../protocol/bytes.js'
import { checkBlock } from '../../protocol/ipld/block.js'
import { parseLink } from '../../protocol/ipld/link.js'
import { decodeChainPage } from '../../protocol/ipni/chain-list.js'
import { verifyHead } from '../../protocol/ipni/head.js'
import { IPNI_PATH, WELL_KNOWN_PATHS } from '../../protocol/ipni/paths.js'
import type { Request, Response } from './exchange.js'
import { statusError } from './status.js'

const LONGEST_WELL_KNOWN = 65_536
const LONGEST_KEPT_HEAD = 4096
const LONGEST_PATH = 1024

/** Asks one server, and follows its redirects. */
type Get = (path: string, request: Request) => Promise<Response>

/** Whether a body is the signed head, the page of the list or the block that `name` asks for. Some servers give one page for any path. */
async function isGenuineByProtocol(name: string, body: Uint8Array): Promise<boolean> {
  try {
    if (name === 'head') await verifyHead(body)
    else if (name.startsWith('list?')) decodeChainPage(view(body).toString())
    else checkBlock(parseLink(name), body)
    return true
  } catch {
    return false
  }
}

export type IsGenuine = typeof isGenuineByProtocol

function isMissing({ status }: Response): boolean {
  return status === 404 || status === 403
}

function isTransient({ status }: Response): boolean {
  return status === 429 || status >= 500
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
  /** The path under which the head and the blocks are, once it has served something genuine. */
  #folder: string | undefined
  #head: { etag: string; bytes: Uint8Array } | undefined

  /** `base` is the path of an HTTP address, without a final slash. A libp2p address has none. */
  constructor(
    private readonly get: Get,
    private readonly base: string | undefined,
    private readonly isGenuine = isGenuineByProtocol
  ) {}

  async head(request: Request): Promise<Response> {
    const kept = this.#head
    let response: Response | undefined
    if (this.#folder !== undefined) {
      const headers = kept ? [...request.headers, 'if-none-match', kept.etag] : request.headers
      response = await this.get(`${this.#folder}/head`, { ...request, headers })
      if (kept && response.status === 304) return { ...response, status: 200, body: kept.bytes.slice() }
    }
    // A missing block says nothing about the layout, but a missing head may: the publisher has been upgraded.
    if (!response || isMissing(response) || (response.status === 200 && !view(response.body).includes('sig')))
      response = await this.#search('head', request)
    const etag = response.status === 200 && view(response.body).includes('sig') && response.header('etag')
    this.#head = etag && etag.length + response.body.length <= LONGEST_KEPT_HEAD ? { etag, bytes: response.body.slice() } : undefined
    return response
  }

  fetch(name: string, request: Request): Promise<Response> {
    return this.#folder === undefined ? this.#search(name, request) : this.get(`${this.#folder}/${name}`, request)
  }

  /** Finds the chain's folder. Over libp2p the well-known document is asked first; over HTTP last, after the usual path and the old one. */
  async #search(name: string, request: Request): Promise<Response> {
    const ask = (folder: string): Promise<Response> => this.get(`${folder}/${name}`, request)
    const settles = async (folder: string, { status, body }: Response): Promise<boolean> => {
      if (status !== 200 || !(await this.isGenuine(name, body))) return false
      this.#folder = folder
      return true
    }
    const folder = this.base === undefined ? ((await this.#discover(request)) ?? IPNI_PATH) : this.base + IPNI_PATH
    const usual = await ask(folder)
    if ((await settles(folder, usual)) || this.base === undefined || !(isMissing(usual) || usual.status === 200)) return usual

    const old = await ask(this.base)
    if ((await settles(this.base, old)) || (isTransient(old) && isMissing(usual))) return old
    const listed = await this.#discover(request)
    if (listed === undefined || listed === folder) return usual
    const response = await ask(listed)
    await settles(listed, response)
    return response
  }

  async #discover({ signal, blockSize }: Request): Promise<string | undefined> {
    for (const path of WELL_KNOWN_PATHS) {
      const response = await this.get(path, { headers: ['accept', 'application/json'], signal, blockSize })
      const listed = response.status === 200 ? listedPath(response.body) : undefined
      if (listed !== undefined) return listed
      // The usual path would be a guess, and its 404 would pass for a gap in the chain.
      if (this.base === undefined && isTransient(response)) throw statusError(path, response)
    }
    return undefined
  }
}
