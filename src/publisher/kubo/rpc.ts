/**
 * Kubo's RPC, which is only read. Once an answer has begun Kubo can report an error only in a trailer, which most proxies drop.
 * So the answers on which a withdrawal rests each show by themselves that they are whole.
 */
import { StringDecoder } from 'node:string_decoder'
import { IpnidError } from '../../errors.js'
import { httpUrlOf } from '../../protocol/address/addresses.js'
import { loginHeaders, parseServerUrl } from '../../protocol/address/url.js'
import { quoted } from '../../protocol/errors.js'
import { multihashOfCid } from '../../protocol/ipld/content-id.js'
import { normalPeerId } from '../../protocol/peer/peer-id.js'
import { HttpClient, textOf, type Answer } from '../../transport/http/client.js'
import { unreachable } from '../announce/ingest-client.js'
import { badArgument } from '../arguments.js'
import { isIndexable } from '../sidecar/provided-set.js'

const LONGEST_ITEM = 1024 * 1024
/** Kubo may read all its pins before it says anything. */
const SILENCE_MS = 120_000
const RAW_CID = /^bafk/
/** An inline block that links to the inline block `END`. Kubo walks it after a pin, so `END` is the last line of a whole answer. */
const BEFORE_END = 'bafyqaf4b3avfgaabkuaa42lqnzuwioraorugkidfnzsa'
const END = 'bafkqadtjobxgszb2eb2gqzjamvxgi'
/** One member of `{"Keys":{…}}`, and what is left of that when all are taken out. */
const LISTED_PIN = /(?:,\s*)?"(\w+)":\s*\{\s*"Type":[^{}]*\}\s*/g
const EMPTY_LIST = /^\{("Keys":(\{\}|null))?\}$/

const HINTS: Record<number, string | undefined> = {
  401: '; put the login in the URL, as http://USER:PASSWORD@host or http://TOKEN@host',
  403: '; put a secret of API.Authorizations that allows it in the URL, as http://USER:PASSWORD@host or http://TOKEN@host',
  404: '; is that its RPC port (5001 by default)?',
  405: '; is that its RPC port (5001 by default)?'
}

export interface Pin {
  cid: string
  isRecursive: boolean
}

/** Takes a URL, or a multiaddr as Kubo prints it. */
export function rpcUrlOf(text: string): URL | undefined {
  try {
    const address = text.trim()
    const url = address.startsWith('/') ? (httpUrlOf(address) ?? httpUrlOf(`${address}/http`)) : parseServerUrl(address)
    if (url) url.pathname = url.pathname.replace(/(\/api\/v0|\/webui)?\/*$/, '/')
    return url
  } catch {
    return undefined
  }
}

function objectOf(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>
  } catch {
    return {}
  }
}

export class KuboRpc {
  /** Without the login. */
  readonly url: string
  readonly #client: HttpClient
  readonly #headers: Record<string, string>

  constructor(text: string) {
    const url = rpcUrlOf(text)
    if (!url) throw badArgument(`cannot ask Kubo at ${JSON.stringify(text)}: expected its RPC's URL, such as http://127.0.0.1:5001`)
    const login = loginHeaders(url)
    this.#headers = url.username && !url.password ? { authorization: `Bearer ${decodeURIComponent(url.username)}` } : login
    this.#client = new HttpClient(url)
    this.url = this.#client.base
  }

  /** The addresses lack their `/p2p/`. A Kubo that runs with `--offline` has none. */
  async identity(signal: AbortSignal): Promise<{ id: string; addresses: string[] }> {
    const { ID, Addresses } = await this.#value('id', '', signal)
    if (typeof ID !== 'string') throw new IpnidError('ERR_REFUSED', `${this.url} does not answer as Kubo does${HINTS[404]}`)
    const addresses = Array.isArray(Addresses) ? Addresses.map((address) => String(address).replace(/\/p2p\/\w+$/, '')) : []
    return { id: normalPeerId(ID), addresses }
  }

  /** One setting, with each `auto` in it replaced. */
  async setting(name: string, signal: AbortSignal): Promise<unknown> {
    return (await this.#value('config', `arg=${name}&expand-auto=true`, signal)).Value
  }

  /** Calls `visit` for each pin, and rejects unless that was all of them. Kubo walks no DAG for this. */
  async listPins(visit: (pin: Pin) => void, signal: AbortSignal): Promise<void> {
    // In this order, a direct pin that becomes recursive meanwhile is in one of the lists.
    for (const type of ['direct', 'recursive']) {
      let rest = ''
      const take = (_: string, cid: string): string => (visit({ cid, isRecursive: type === 'recursive' }), '')
      for await (const text of this.#call('pin/ls', `type=${type}`, signal)) {
        rest = (rest + text).replace(LISTED_PIN, take)
        if (rest.length > LONGEST_ITEM) break
      }
      if (!EMPTY_LIST.test(rest.replaceAll(/\s/g, ''))) throw this.#inPart('pin/ls', 'its list is not whole')
    }
  }

  /** The multihashes that a pin holds, and then a rejection unless that was all. Kubo fetches nothing for this. */
  async *blocksOf({ cid, isRecursive }: Pin, signal: AbortSignal): AsyncGenerator<Uint8Array[]> {
    let cids = [cid]
    if (!isRecursive || RAW_CID.test(cid)) return yield this.#multihashesOf(cids)
    let last: unknown
    const query = `arg=${cid}&arg=${BEFORE_END}&recursive=true&unique=true&offline=true`
    for await (const lines of this.#lines('refs', query, signal)) {
      const failed = lines.findIndex(({ Ref, Err }) => Err || typeof Ref !== 'string')
      for (const { Ref } of failed < 0 ? lines : lines.slice(0, failed)) cids.push((last = Ref as string))
      // The root counts once Kubo has shown that it has that block.
      if (last !== undefined) yield this.#multihashesOf(cids)
      if (failed >= 0) throw this.#inPart('refs', lines[failed].Err)
      if (last !== undefined) cids = []
    }
    if (last !== END) throw this.#inPart('refs', 'it ended early')
  }

  /** The multihashes of all pinned blocks, for which Kubo walks every DAG. */
  async *pinnedBlocks(signal: AbortSignal): AsyncGenerator<Uint8Array[]> {
    for await (const lines of this.#lines('pin/ls', 'type=all&stream=true&offline=true', signal))
      yield this.#multihashesOf(lines.map(({ Cid }) => String(Cid)))
  }

  close(): Promise<void> {
    return this.#client.close()
  }

  #multihashesOf(cids: string[]): Uint8Array[] {
    const multihashes = cids.map((cid) => {
      const multihash = multihashOfCid(cid)
      if (!multihash) throw new IpnidError('ERR_MALFORMED', `Kubo at ${this.url} gave ${quoted(cid)} as a CID`)
      return multihash
    })
    return multihashes.filter(isIndexable)
  }

  #inPart(command: string, reason: unknown): IpnidError {
    const why = typeof reason === 'string' && reason ? reason : 'a line is not what Kubo writes'
    return new IpnidError('ERR_MALFORMED', `Kubo at ${this.url} answered ${command} in part: ${why}`)
  }

  async #value(command: string, query: string, signal: AbortSignal): Promise<Record<string, unknown>> {
    let whole = ''
    for await (const text of this.#call(command, query, signal)) if ((whole += text).length > LONGEST_ITEM) break
    return objectOf(whole)
  }

  /** A stream of JSON objects, in the batches in which they arrive. */
  async *#lines(command: string, query: string, signal: AbortSignal): AsyncGenerator<Record<string, unknown>[]> {
    let rest = ''
    for await (const text of this.#call(command, query, signal)) {
      const lines = (rest + text).split('\n')
      rest = lines.pop()!
      if (rest.length > LONGEST_ITEM) break
      yield lines.map(objectOf)
    }
    if (rest) throw this.#inPart(command, 'it ended within a line')
  }

  async *#call(command: string, query: string, signal: AbortSignal): AsyncGenerator<string> {
    const decoder = new StringDecoder()
    let answer: Answer
    let refusal: string | undefined
    try {
      const options = { method: 'POST', headers: this.#headers, signal, silence: SILENCE_MS }
      answer = await this.#client.request(`/api/v0/${command}${query && `?${query}`}`, options)
      if (answer.status !== 200) refusal = await textOf(answer, 4096)
      else for await (const piece of answer.body) yield decoder.write(piece as Buffer)
    } catch (cause) {
      throw unreachable(`Kubo at ${this.url}`, cause)
    }
    const { status, location, trailers } = answer
    if (refusal !== undefined) {
      const { Message } = objectOf(refusal)
      const said = (typeof Message === 'string' ? Message : refusal).replaceAll(/\s+/g, ' ').trim().slice(0, 200)
      const isTemporary = status >= 500 || status === 408 || status === 429
      throw new IpnidError(
        isTemporary ? 'ERR_HTTP_STATUS' : 'ERR_REFUSED',
        `Kubo at ${this.url} answered ${command} with ${status} ${location ? `to ${location}` : said}${HINTS[status] ?? ''}`
      )
    }
    if (trailers['x-stream-error']) throw this.#inPart(command, trailers['x-stream-error'])
  }
}
