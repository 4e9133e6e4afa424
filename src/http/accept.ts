/** The Accept header, for the routes and the express lane alike. */
import { LRUCache } from 'lru-cache'
import Negotiator from 'negotiator'
import { type Call, HttpError, NDJSON_TYPE } from './reply.js'

const JSON_RANGES = ['*/*', 'application/*', 'application/json']

/** `ndjson` if the client names it at all: as with Go's indexers, that is enough to get it. */
export type Format = 'ndjson' | 'json' | 'neither'

/** Parsed headers are cached, as clients send few different ones. */
const parsed = new LRUCache<string, { format: Format; takesJson: boolean }>({
  max: 256,
  memoMethod(accept) {
    const ranges = new Negotiator({ headers: { accept: accept.toLowerCase() || '*/*' } }).mediaTypes()
    const takesJson = ranges.some((range) => JSON_RANGES.includes(range))
    return { format: ranges.includes(NDJSON_TYPE) ? 'ndjson' : takesJson ? 'json' : 'neither', takesJson }
  }
})

export function formatOf(accept = ''): Format {
  return (parsed.get(accept) ?? parsed.memo(accept)).format
}

export function namesNdjson({ request }: Call): boolean {
  return formatOf(request.headers.accept) === 'ndjson'
}

export function requireJson({ request }: Call, offered = 'application/json'): void {
  if (!parsed.memo(request.headers.accept ?? '').takesJson) throw new HttpError(406, `Accept must allow ${offered}`)
}
