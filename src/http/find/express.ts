/** Lookups on the express lane. A property test holds its responses equal to those of the routes. */
import type { Config } from '../../config/schema.js'
import { multihashOfCid, parseMultihash } from '../../protocol/content-id.js'
import type { ProviderRecord } from '../../services.js'
import type { Context } from '../context.js'
import type { ExpressAnswer } from '../express-lane.js'
import { ANY_ORIGIN, type Headers, JSON_TYPE, NDJSON_TYPE, NO_STORE, SHORT_LIST, TEXT_TYPE } from '../reply.js'
import { hitHeaders, NOTHING_FOUND } from './caching.js'
import { answerOpening } from './lookup.js'

const PLAIN_LOOKUP = /^GET \/(multihash|cid)\/([a-zA-Z\d]+) HTTP\/1\.1\r\n(?:[\w-]+: [ -~]*\r\n)+\r\n$/
/** Headers that frame a body, or bear on the connection. */
const SPECIAL = /\n(?:content-length|transfer-encoding|expect|upgrade|proxy-connection|connection(?!: keep-alive\r)):/i
const HOST = /\nhost: /i
const ACCEPT = /\naccept: ([^\r]*)(?:[^]*(\naccept: ))?/i

const lines = (headers: Headers): string => headers.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`)).join('')

interface Texts {
  config: Config
  /** The second for which the `Date` holds. */
  second: number
  miss: string
  /** All of a hit's head that follows its length. */
  hit: string
}

function textsFor(config: Config, second: number): Texts {
  const common = ['Date', new Date(second * 1000).toUTCString(), 'Connection', 'keep-alive']
  const miss = ['Content-Type', TEXT_TYPE, 'Content-Length', `${NOTHING_FOUND.length + 1}`, ...ANY_ORIGIN, ...NO_STORE, ...common]
  return {
    config,
    second,
    miss: `HTTP/1.1 404 Not Found\r\n${lines(miss)}\r\n${NOTHING_FOUND}\n`,
    hit: `\r\n${lines([...ANY_ORIGIN, ...hitHeaders(config), ...common])}\r\n`
  }
}

export function expressLookups({ services: { finder }, config, metrics }: Context): ExpressAnswer {
  let texts = textsFor(config(), 0)

  function respond(multihash: Uint8Array, records: readonly ProviderRecord[], ndjson: boolean): string {
    const second = Math.floor(Date.now() / 1000)
    if (texts.second !== second || texts.config !== config()) texts = textsFor(config(), second)
    if (records.length === 0) return texts.miss
    let list = records[0].json
    for (let index = 1; index < records.length; index++) list += (ndjson ? '\n' : ',') + records[index].json
    const body = ndjson ? `${list}\n` : `{"MultihashResults":[${answerOpening(multihash)}${list}]}]}`
    return `HTTP/1.1 200 OK\r\nContent-Type: ${ndjson ? NDJSON_TYPE : JSON_TYPE}\r\nContent-Length: ${Buffer.byteLength(body)}${texts.hit}${body}`
  }

  return (request) => {
    const line = PLAIN_LOOKUP.exec(request)
    if (!line || SPECIAL.test(request) || !HOST.test(request)) return undefined
    const [, accept = '*/*', another] = ACCEPT.exec(request) ?? []
    const ndjson = accept === NDJSON_TYPE
    if (another || !(ndjson || accept === 'application/json' || accept === '*/*')) return undefined
    const multihash = line[1] === 'cid' ? multihashOfCid(line[2]) : parseMultihash(line[2])
    if (!multihash) return undefined
    const start = performance.now()
    // The routes stream a long answer, and name a failure.
    return finder.find(multihash).then(
      (records) => {
        if (records.length > SHORT_LIST) return undefined
        metrics.lookedUp('find', records.length > 0, start)
        return respond(multihash, records, ndjson)
      },
      () => undefined
    )
  }
}
