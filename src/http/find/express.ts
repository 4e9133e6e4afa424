/** Lookups on the express lane. A property test holds its responses equal to those of the routes. */
import type { Socket } from 'node:net'
import type { Config } from '../../config/schema.js'
import { providerPeers } from '../../find/routing.js'
import { multihashOfCid, parseMultihash } from '../../protocol/ipld/content-id.js'
import type { ProviderRecord } from '../../find/types.js'
import type { RequestMetrics } from '../../metrics/requests.js'
import type { Scope } from '../../scope.js'
import { clientScope, isForwarded } from '../../transport/serve/forwarded.js'
import { type Format, formatOf } from '../accept.js'
import { type ExpressAnswer, fieldsOf, headEnding, responseText } from '../express-lane.js'
import { type Headers, JSON_TYPE, NDJSON_TYPE, NO_STORE, SHORT_LIST, TEXT_TYPE } from '../reply.js'
import { answerOpening, filtersOf, peersJson, ROUTING_JSON_TYPE, routingHeaders } from './answers.js'
import { hitHeaders, isPrivateAnswer, NOTHING_FOUND } from './caching.js'
import { needsDns } from './dnsaddr.js'

const LOOKUP = /^GET \/(multihash|cid|routing\/v1\/providers)\/([a-zA-Z\d]+)(?:\?([^ ]*))? /
/** Routing merges up to this many records here, and more in the routes' slices. */
const MOST_MERGED = 1024

/** What a request's headers say. A connection mostly sends the same ones again. */
interface Client {
  /** All of the request that follows its target. */
  headers: string
  /** `neither` also when Accept or Host is repeated, which leaves the request to the routes. */
  format: Format
  scope: Scope
}

const clients = new WeakMap<Socket, Client>()

function clientOf(socket: Socket, headers: string): Client {
  let client = clients.get(socket)
  if (client?.headers === headers) return client
  const fields = fieldsOf(headers).map(([name, value]) => [name.toLowerCase(), value] as const)
  const valuesOf = (wanted: string): string[] => fields.filter(([name]) => name === wanted).map(([, value]) => value)
  const [accepts, hosts] = [valuesOf('accept'), valuesOf('host')]
  const forwarded = isForwarded({ httpVersion: headers.slice('HTTP/'.length, 'HTTP/1.1'.length), headers: Object.fromEntries(fields) })
  const format = accepts.length > 1 || hosts.length > 1 ? 'neither' : formatOf(accepts[0])
  clients.set(socket, (client = { headers, format, scope: clientScope(socket.remoteAddress, hosts[0], forwarded) }))
  return client
}

/** The parts of responses that change only with the configuration and the date. */
interface Texts {
  config: Config
  /** The second for which the `Date` holds. */
  second: number
  /** The whole response. */
  miss: string
  /** This and the rest are endings of a head: see `headEnding`. */
  hit: string
  privateHit: string
  peers: string
  privatePeers: string
  noPeers: string
}

function textsFor(config: Config, second: number): Texts {
  const date = new Date(second * 1000)
  const ending = (headers: Headers): string => headEnding(headers, date)
  return {
    config,
    second,
    miss: responseText('404 Not Found', TEXT_TYPE, ending(NO_STORE), `${NOTHING_FOUND}\n`),
    hit: ending(hitHeaders(config, false)),
    privateHit: ending(hitHeaders(config, true)),
    peers: ending(routingHeaders(config, true, false, date)),
    privatePeers: ending(routingHeaders(config, true, true, date)),
    noPeers: ending(routingHeaders(config, false, false, date))
  }
}

function findResponse(texts: Texts, multihash: Uint8Array, records: readonly ProviderRecord[], { scope, format }: Client): string {
  if (records.length === 0) return texts.miss
  const ndjson = format === 'ndjson'
  const ending = isPrivateAnswer(scope, records) ? texts.privateHit : texts.hit
  let list = records[0].json
  for (let index = 1; index < records.length; index++) list += (ndjson ? '\n' : ',') + records[index].json
  if (ndjson) return responseText('200 OK', NDJSON_TYPE, ending, `${list}\n`)
  return responseText('200 OK', JSON_TYPE, ending, `{"MultihashResults":[${answerOpening(multihash)}${list}]}]}`)
}

function routingResponse(texts: Texts, peers: string[], records: readonly ProviderRecord[], { scope, format }: Client): string {
  const ending = peers.length === 0 ? texts.noPeers : isPrivateAnswer(scope, records) ? texts.privatePeers : texts.peers
  if (format === 'ndjson') return responseText('200 OK', NDJSON_TYPE, ending, peers.length > 0 ? `${peers.join('\n')}\n` : '')
  return responseText('200 OK', ROUTING_JSON_TYPE, ending, peersJson('Providers', peers))
}

type Records = readonly ProviderRecord[] | undefined

/** A short answer, or nothing where the routes must find it. */
export type ShortFind = (multihash: Uint8Array, scope: Scope) => Records | Promise<Records>

/** The routes take what is left: they stream a long answer, page one, ask DNS, and name a failure. */
export function expressLookups(find: ShortFind, config: () => Config, metrics: RequestMetrics): ExpressAnswer {
  let texts = textsFor(config(), 0)

  function currentTexts(): Texts {
    const second = Math.floor(Date.now() / 1000)
    if (texts.second !== second || texts.config !== config()) texts = textsFor(config(), second)
    return texts
  }

  function answer(request: string, socket: Socket): ReturnType<ExpressAnswer> {
    const target = LOOKUP.exec(request)
    if (!target) return undefined
    const isRouting = target[1].startsWith('routing')
    const query = target[3] as string | undefined
    const client = clientOf(socket, request.slice(target[0].length))
    if (client.format === 'neither' || (query && !isRouting)) return undefined
    const multihash = target[1] === 'multihash' ? parseMultihash(target[2]) : multihashOfCid(target[2])
    if (!multihash) return undefined
    const filters = isRouting ? filtersOf(query ?? '') : undefined
    const start = performance.now()
    const respond = (records: Records): string | undefined => {
      if (!records || (filters && (records.length > MOST_MERGED || records.some((record) => needsDns(record, filters))))) return undefined
      const peers = filters && providerPeers(records, filters)
      const count = (peers ?? records).length
      if (count > SHORT_LIST) return undefined
      metrics.lookedUp(peers ? 'routing' : 'find', count > 0, start)
      return peers ? routingResponse(currentTexts(), peers, records, client) : findResponse(currentTexts(), multihash, records, client)
    }
    const found = find(multihash, client.scope)
    return found instanceof Promise ? found.then(respond).catch(() => undefined) : respond(found)
  }

  return (request, socket) => {
    try {
      return answer(request, socket)
    } catch {
      return undefined
    }
  }
}
