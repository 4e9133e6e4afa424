import type { IncomingMessage, ServerResponse } from 'node:http'
import { messageOf } from '../../errors.js'

export const IMMUTABLE = 'public, max-age=29030400, immutable'

/** Sets the caching headers, and answers 304 when the client has this version. */
export function answeredFromCache(request: IncomingMessage, response: ServerResponse, etag: string, cacheControl: string): boolean {
  response.setHeader('etag', etag).setHeader('cache-control', cacheControl)
  const cached = request.headers['if-none-match']?.split(',').some((tag) => ['*', etag, `W/${etag}`].includes(tag.trim())) ?? false
  if (cached) response.writeHead(304).end()
  return cached
}

/** Sends what is written, and then ends the answer so that the client knows it to be incomplete. */
export function cutShort(response: ServerResponse): void {
  if (response.req.httpVersionMajor === 2) response.write('', () => response.destroy())
  else response.socket?.end()
}

export function sendBytes(response: ServerResponse, type: string, bytes: Uint8Array, status = 200): void {
  response.writeHead(status, { 'content-type': type, 'content-length': bytes.length }).end(bytes)
}

/** The cause of a 500 is for the log alone. */
export function sendError(response: ServerResponse, status: number, error: unknown): void {
  sendBytes(response, 'text/plain; charset=utf-8', Buffer.from(`${status === 500 ? 'internal error' : messageOf(error)}\n`), status)
}
