/** What a request to the trustless gateway asks for. */
import type { CID } from 'multiformats/cid'
import { IpnidError } from '../../errors.js'
import { parseCid } from '../../protocol/content-id.js'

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

const CAR_VARIANTS = { version: ['1'], order: ['dfs', 'unk'], dups: ['y', 'n'] }

const badRequest = (message: string): IpnidError => new IpnidError('ERR_BAD_REQUEST', message)

/** The media types of an Accept header with their parameters, the most wanted first. */
function acceptedTypes(accept: string): { type: string; parameters: Map<string, string> }[] {
  const quality = (parameters: Map<string, string>): number => Number(parameters.get('q') ?? 1)
  return accept
    .toLowerCase()
    .split(',')
    .map((range) => {
      const [type, ...rest] = range.replaceAll(/[\s"]/g, '').split(';')
      return { type, parameters: new Map(rest.map((parameter) => parameter.split('=', 2) as [string, string])) }
    })
    .filter(({ parameters }) => quality(parameters) > 0)
    .sort((a, b) => quality(b.parameters) - quality(a.parameters))
}

/** The query outranks the Accept header, for the format and for each of a CAR's parameters. */
function negotiate(query: URLSearchParams, accept: string): { format: 'raw' } | { format: 'car'; duplicates: boolean } {
  const format = query.get('format')
  if (format === 'raw') return { format }
  if (format !== null && format !== 'car') throw badRequest('format must be raw or car')
  const offers = acceptedTypes(accept).filter(({ type }) => type === CAR_TYPE || (type === RAW_TYPE && format === null))
  if (offers.length === 0 && format === 'car') offers.push({ type: CAR_TYPE, parameters: new Map() })
  if (offers.length === 0)
    throw badRequest(`this is a trustless gateway: add ?format=raw or ?format=car, or accept ${RAW_TYPE} or ${CAR_TYPE}`)
  for (const { type, parameters } of offers) {
    if (type === RAW_TYPE) return { format: 'raw' }
    const wanted = (name: string): string | undefined => query.get(`car-${name}`) ?? parameters.get(name)
    const served = Object.entries(CAR_VARIANTS).every(([name, values]) => values.includes(wanted(name) || values[0]))
    if (served) return { format: 'car', duplicates: wanted('dups') === 'y' }
  }
  throw new IpnidError('ERR_NOT_ACCEPTABLE', 'CARs are served with version=1, order=dfs, and dups=y or dups=n')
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
