import { quoted } from '../../protocol/errors.js'
import { FetchError } from '../transport.js'

const REDIRECTS = new Set([301, 302, 303, 307, 308])

/** Where a response sends its client; undefined if it is no redirect. */
export function redirectTarget(status: number, location: string | undefined, from: string): URL | undefined {
  if (!location || !REDIRECTS.has(status)) return undefined
  const url = URL.canParse(location, from) ? new URL(location, from) : undefined
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url
  throw new FetchError('ERR_HTTP_STATUS', `a redirect leads to ${quoted(location)}, which is not an HTTP URL`)
}

/** What some servers take for the end of a path, or unescape a second time. */
const AMBIGUOUS = /[;\\]|%(?:[01].|2[35ef]|3[bf]|5c)/i

const withoutQuery = (path: string): string => path.split('?', 1)[0]

/**
 * Whether `path` asks for what the protocol's path `first` asks for: it ends in the same name, perhaps with an extension.
 * A sender can pose as a neighbour, so nothing else is asked of a private or loopback address, where a GET might be a command.
 */
export function isProtocolPath(path: string, first: string): boolean {
  const bare = withoutQuery(path)
  if (AMBIGUOUS.test(bare)) return false
  if (path === first) return true
  const name = withoutQuery(first).replace(/^.*\//, '/')
  return bare.endsWith(name) || bare.replace(/\.\w+$/, '').endsWith(name)
}
