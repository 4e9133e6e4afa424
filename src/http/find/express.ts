/** Lookups on the express lane. A property test holds its responses equal to those of the routes. */
import type { Config } from '../../config/schema.js'
import { providerPeers } from '../../find/routing.js'
import { multihashOfCid, parseMultihash } from '../../protocol/content-id.js'
import type { ProviderRecord } from '../../find/types.js'
import { formatOf } from '../accept.js'
import type { RouteParts } from '../route-parts.js'
import type { ExpressAnswer } from '../express-lane.js'
import { ANY_ORIGIN, type Headers, JSON_TYPE, NDJSON_TYPE, NO_STORE, SHORT_LIST, TEXT_TYPE } from '../reply.js'
import { hitHeaders, NOTHING_FOUND } from './caching.js'
import { answerOpening } from './lookup.js'
import { filtersOf, peersJson, ROUTING_JSON_TYPE, routingHeaders } from './routing.js'

const LOOKUP = /^GET \/(multihash|cid|routing\/v1\/providers)\/([a-zA-Z\d]+)(?:\?([^ ]*))? /
const ACCEPT = /\naccept: ([^\r]*)(?:[^]*(\naccept: ))?/i

const lines = (headers: Headers): string => headers.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`)).join('')

interface Texts {
  config: Config
  /** The second for which the `Date` holds. */
  second: number
  /** The whole response. */
  miss: string
  /** These three are all of a head that follows its length. */
  hit: string
  peers: string
  noPeers: string
}

function textsFor(config: Config, second: number): Texts {
  const date = new Date(second * 1000)
  const ending = (headers: Headers): string =>
    `\r\n${lines([...ANY_ORIGIN, ...headers, 'Date', date.toUTCString(), 'Connection', 'keep-alive'])}\r\n`
  return {
    config,
    second,
    miss: response('404 Not Found', TEXT_TYPE, ending(NO_STORE), `${NOTHING_FOUND}\n`),
    hit: ending(hitHeaders(config)),
    peers: ending(routingHeaders(config, true, date)),
    noPeers: ending(routingHeaders(config, false, date))
  }
}

function response(status: string, type: string, ending: string, body: string): string {
  return `HTTP/1.1 ${status}\r\nContent-Type: ${type}\r\nContent-Length: ${Buffer.byteLength(body)}${ending}${body}`
}

function findResponse(texts: Texts, multihash: Uint8Array, records: readonly ProviderRecord[], ndjson: boolean): string {
  if (records.length === 0) return texts.miss
  let list = records[0].json
  for (let index = 1; index < records.length; index++) list += (ndjson ? '\n' : ',') + records[index].json
  if (ndjson) return response('200 OK', NDJSON_TYPE, texts.hit, `${list}\n`)
  return response('200 OK', JSON_TYPE, texts.hit, `{"MultihashResults":[${answerOpening(multihash)}${list}]}]}`)
}

function routingResponse(texts: Texts, peers: string[], ndjson: boolean): string {
  const ending = peers.length > 0 ? texts.peers : texts.noPeers
  if (ndjson) return response('200 OK', NDJSON_TYPE, ending, peers.length > 0 ? `${peers.join('\n')}\n` : '')
  return response('200 OK', ROUTING_JSON_TYPE, ending, peersJson('Providers', peers))
}

/** The routes take what is left: they stream a long answer, page one, and name a failure. */
export function expressLookups({ services: { finder }, config, metrics }: RouteParts): ExpressAnswer {
  let texts = textsFor(config(), 0)

  function currentTexts(): Texts {
    const second = Math.floor(Date.now() / 1000)
    if (texts.second !== second || texts.config !== config()) texts = textsFor(config(), second)
    return texts
  }

  return (request) => {
    const target = LOOKUP.exec(request)
    if (!target) return undefined
    const isRouting = target[1].startsWith('routing')
    const query = target[3] as string | undefined
    const accept = ACCEPT.exec(request)
    const format = formatOf(accept?.[1])
    if (accept?.[2] || format === 'neither' || (query && !isRouting)) return undefined
    const multihash = target[1] === 'multihash' ? parseMultihash(target[2]) : multihashOfCid(target[2])
    if (!multihash) return undefined
    const start = performance.now()
    return finder
      .find(multihash)
      .then((records) => {
        const peers = isRouting ? providerPeers(records, filtersOf(query ?? '')) : undefined
        const count = (peers ?? records).length
        if (count > SHORT_LIST) return undefined
        metrics.lookedUp(peers ? 'routing' : 'find', count > 0, start)
        const ndjson = format === 'ndjson'
        return peers ? routingResponse(currentTexts(), peers, ndjson) : findResponse(currentTexts(), multihash, records, ndjson)
      })
      .catch(() => undefined)
  }
}
