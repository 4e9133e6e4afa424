import type { RequestListener } from 'node:http'
import { codeOf, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { ProtocolError } from '../protocol/errors.js'
import { originForm, targetHost } from '../transport/serve/request-target.js'
import { ANY_ORIGIN, Call, HttpError, NO_STORE, type Headers } from './reply.js'

export type Handler = (call: Call) => void | Promise<void>

/** By method. `GET` answers `HEAD` too, and `other` takes whatever is not listed. */
type Methods = Partial<Record<string, Handler>>

/** By path, as OpenAPI spells it. A `{parameter}` comes last and takes all the rest. */
export type Routes = Record<string, Methods>

export interface RouterOptions {
  routes: Routes
  /** A public server allows any origin, and keeps the details of its own failures to the log. */
  isPublic: boolean
  /** Refuses a request by throwing, or by answering it and returning false. */
  admits: (call: Call, path: string) => boolean
  /** See `MemoryShares`. */
  unreadItems: number
  logger: Logger
  onFailure: () => void
}

const STATUS_OF_CODE: Record<string, number | undefined> = {
  ERR_MALFORMED: 400,
  ERR_STALE_RECORD: 400,
  ERR_BLOCKED: 403,
  ERR_NOT_FOUND: 404,
  ERR_SYNC_RUNNING: 409,
  ERR_BACKUP: 409,
  ERR_LIMIT: 429,
  ERR_IMPORT: 502,
  ERR_FIND_ONLY: 503,
  ERR_STARTING: 503,
  ERR_STOPPED: 503
}

function unescaped(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text
  } catch {
    return text
  }
}

function handlerOf(methods: Methods | undefined, method: string): Handler | undefined {
  return methods?.[method === 'HEAD' ? 'GET' : method]
}

function allowed(methods: Methods): string {
  const named = Object.keys(methods).filter((name) => name !== 'other' && name !== 'OPTIONS')
  return [...named, ...(methods.GET ? ['HEAD'] : []), 'OPTIONS'].join(', ')
}

export function createRouter({ routes, isPublic, admits, unreadItems, logger, onFailure }: RouterOptions): RequestListener {
  const common: Headers = isPublic ? ANY_ORIGIN : []
  const exact = new Map(Object.entries(routes).filter(([path]) => !path.endsWith('}')))
  const prefixes = Object.entries(routes)
    .filter(([path]) => path.endsWith('}'))
    .map(([path, methods]) => ({ prefix: path.slice(0, path.indexOf('{')), methods }))
    .sort((a, b) => b.prefix.length - a.prefix.length)
  let lastLogged = 0

  function options(call: Call, methods: Methods): void {
    const list = allowed(methods)
    const cors = ['Access-Control-Allow-Methods', list, 'Access-Control-Allow-Headers', '*', 'Access-Control-Max-Age', '86400']
    call.empty(204, ['Allow', list, ...(isPublic ? cors : [])])
  }

  function dispatch(call: Call, methods: Methods | undefined, method: string): void | Promise<void> {
    if (methods === undefined) return call.text(404, 'Not Found')
    const handler = handlerOf(methods, method)
    if (handler) return handler(call)
    if (method === 'OPTIONS') return options(call, methods)
    if (methods.other) return methods.other(call)
    throw new HttpError(405, `this route takes ${allowed(methods)}`, ['Allow', allowed(methods)])
  }

  function refusalOf(error: unknown): HttpError {
    if (error instanceof HttpError) return error
    if (error instanceof ProtocolError) return new HttpError(400, error.message)
    const code = codeOf(error) ?? 'ERR_INTERNAL'
    const status = STATUS_OF_CODE[code]
    if (status) return new HttpError(status, messageOf(error))

    onFailure()
    // A store that is down fails thousands of lookups a second.
    if (Date.now() - lastLogged > 1000) {
      lastLogged = Date.now()
      logger.error({ code, error: messageOf(error) }, 'a request failed')
    }
    const message = isPublic ? `the indexer cannot answer (${code})` : messageOf(error)
    return code === 'ERR_STORE_UNAVAILABLE' ? new HttpError(503, message, ['Retry-After', '1']) : new HttpError(500, message)
  }

  function refuse(call: Call, error: unknown): void {
    const { status, message, headers } = refusalOf(error)
    if (call.response.headersSent) call.response.destroy()
    else call.text(status, message, [...NO_STORE, 'X-Content-Type-Options', 'nosniff', ...headers])
  }

  return (request, response) => {
    const { url: target = '/', method = 'GET' } = request
    const url = originForm(target)
    if (url !== target) request.headers.host = targetHost(target) ?? request.headers.host
    const mark = url.indexOf('?')
    const path = mark < 0 ? url : url.slice(0, mark)
    const bare = path.length > 1 && path.endsWith('/') ? path.slice(0, -1) : path

    let methods = exact.get(bare)
    let parameter = ''
    // `GET /cid/` is a lookup with an empty parameter, although `/cid` is a route of its own.
    if (methods === undefined || (bare !== path && !handlerOf(methods, method))) {
      for (const route of prefixes) {
        if (!path.startsWith(route.prefix)) continue
        methods = route.methods
        parameter = unescaped(bare.slice(route.prefix.length))
        break
      }
    }

    const call = new Call(response, parameter, mark < 0 ? '' : url.slice(mark + 1), common, unreadItems)
    try {
      if (!admits(call, bare)) return
      dispatch(call, methods, method)?.catch((error: unknown) => refuse(call, error))
    } catch (error) {
      refuse(call, error)
    }
  }
}
