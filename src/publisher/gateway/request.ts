/** What a request to the trustless gateway asks for. */
import type { CID } from 'multiformats/cid'
import Negotiator from 'negotiator'
import { IpnidError } from '../../errors.js'
import { parseCid } from '../../protocol/ipld/content-id.js'

export const RAW_TYPE = 'application/vnd.ipld.raw'
export const CAR_TYPE = 'application/vnd.ipld.car'

interface RawRequest {
  format: 'raw'
  cid: CID
}

export interface CarRequest {
  format: 'car'
  cid: CID
  path: string[]
  scope: 'block' | 'entity' | 'all'
  /** Inclusive; a negative offset counts from the end. */
  bytes?: { from: number; to?: number }
  duplicates: boolean
}

type Variant = { format: 'raw' } | { format: 'car'; duplicates: boolean }

const CAR_PARAMETERS = ['version', 'order', 'dups']

/** What is served, the default first. Depth first is also an answer to `order=unk`. */
const CAR_VARIANTS: Record<string, string>[] = ['n', 'y'].flatMap((dups) => ['dfs', 'unk'].map((order) => ({ version: '1', order, dups })))

const badRequest = (message: string): IpnidError => new IpnidError('ERR_BAD_REQUEST', message)

/** Drops every parameter but `q` and those named. To negotiator, a media range with a parameter that we do not offer matches nothing. */
function keepParameters(accept: string, names: string[]): string {
  return accept.replaceAll(/;\s*([^=;,\s]*)\s*(?:=\s*("[^"]*"|[^;,]*))?/g, (parameter, name: string, value?: string) =>
    value && (name === 'q' || names.includes(name)) ? parameter : ''
  )
}

/** The query outranks the Accept header, for the format and for each of a CAR's parameters. */
function negotiate(query: URLSearchParams, accept: string): Variant {
  const format = query.get('format')
  if (format === 'raw') return { format }
  if (format !== null && format !== 'car') throw badRequest('format must be raw or car')
  const inQuery = (name: string): string | null => query.get(`car-${name}`)
  const open = CAR_PARAMETERS.filter((name) => !inQuery(name))
  // A wildcard chooses nothing: a browser that sends one expects a deserialized response.
  const ranges = keepParameters(accept.toLowerCase(), open)
    .split(',')
    .filter((range) => !range.includes('/*'))
  const negotiator = new Negotiator({ headers: { accept: ranges.join() } })
  const named = negotiator.mediaTypes().filter((type) => type === CAR_TYPE || (type === RAW_TYPE && format === null))
  if (named.length === 0 && format === null)
    throw badRequest(`this is a trustless gateway: add ?format=raw or ?format=car, or accept ${RAW_TYPE} or ${CAR_TYPE}`)
  if (named[0] === RAW_TYPE) return { format: 'raw' }

  const offers = new Map<string, Variant>()
  for (const variant of CAR_VARIANTS) {
    if (CAR_PARAMETERS.some((name) => inQuery(name) && inQuery(name) !== variant[name])) continue
    const type = [CAR_TYPE, ...CAR_PARAMETERS.map((name) => `${name}=${variant[name]}`)].join(';')
    offers.set(type, { format: 'car', duplicates: variant.dups === 'y' })
  }
  if (named.includes(RAW_TYPE)) offers.set(RAW_TYPE, { format: 'raw' })
  const types = [...offers.keys()]
  const chosen = offers.get(named.length === 0 ? types[0] : negotiator.mediaTypes(types)[0])
  if (!chosen) throw new IpnidError('ERR_NOT_ACCEPTABLE', 'CARs are served with version=1, order=dfs, and dups=y or dups=n')
  return chosen
}

function parseScope(query: URLSearchParams): Pick<CarRequest, 'scope' | 'bytes'> {
  const range = query.get('entity-bytes')
  const scope = query.get('dag-scope') ?? (range === null ? 'all' : 'entity')
  if (scope !== 'block' && scope !== 'entity' && scope !== 'all') throw badRequest('dag-scope must be block, entity or all')
  if (range === null) return { scope }
  const match = /^(-?\d+):(-?\d+|\*)$/.exec(range)
  if (!match) throw badRequest('entity-bytes must be from:to, such as 0:1023, 1024:* or -1024:*')
  const [from, to] = [Number(match[1]), match[2] === '*' ? undefined : Number(match[2])]
  if (to !== undefined && from > to && from < 0 === to < 0) throw badRequest('entity-bytes ends before it starts')
  return scope === 'block' ? { scope } : { scope: 'entity', bytes: { from, to } }
}

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    throw badRequest('the path is not percent-encoded UTF-8')
  }
}

/** `target` is what follows `/ipfs/`, still escaped. Refuses with `ERR_BAD_REQUEST` or `ERR_NOT_ACCEPTABLE`. */
export function parseRequest(target: string, query: URLSearchParams, accept = ''): RawRequest | CarRequest {
  const [root = '', ...path] = target.split('/').filter(Boolean).map(decodeSegment)
  const cid = parseCid(root)
  if (!cid) throw badRequest('the path must be /ipfs/<cid>, then any names')
  const variant = negotiate(query, accept)
  if (variant.format === 'car') return { ...variant, ...parseScope(query), cid, path }
  if (path.length > 0) throw badRequest('a raw block is asked for by its CID alone; a path needs format=car')
  return { ...variant, cid }
}
