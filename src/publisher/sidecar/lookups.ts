import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { parseServerUrl } from '../../protocol/address/url.js'
import { HttpClient } from '../../transport/http/client.js'
import { requestScope } from '../../transport/serve/forwarded.js'
import { badArgument } from '../arguments.js'
import { unreachable } from '../announce/ingest-client.js'

const TIMEOUT_MS = 30_000
const REQUEST_HEADERS = ['accept', 'accept-encoding']
const ANSWER_HEADERS = ['content-type', 'content-encoding', 'cache-control', 'last-modified', 'retry-after', 'location', 'vary']

export function findServerOf(text: string): HttpClient {
  const url = typeof text === 'string' ? parseServerUrl(text) : undefined
  if (!url) throw badArgument(`cannot pass lookups to ${JSON.stringify(text)}: expected a URL such as http://127.0.0.1:3000`)
  url.pathname = url.pathname.replace(/(\/routing\/v1)?\/*$/, '/')
  return new HttpClient(url)
}

function picked({ headers }: { headers: IncomingHttpHeaders }, names: string[]): Record<string, string | string[]> {
  return Object.fromEntries(names.flatMap((name) => (headers[name] === undefined ? [] : [[name, headers[name]]])))
}

/** Asks the find server for `path`, which has its query, and streams the answer back. */
export async function passOn(server: HttpClient, path: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  // The find server sees the sidecar's address, and must not give a wider client the answer that is meant for that.
  const headers = { ...picked(request, REQUEST_HEADERS), ...(requestScope(request) !== 'loopback' && { via: '1.1 ipnid' }) }
  const left = new AbortController()
  response.on('close', () => left.abort())
  const answer = await server.request(path, { headers, signal: left.signal, silence: TIMEOUT_MS }).catch((cause: unknown) => {
    throw unreachable(`the find server ${server.origin}`, cause)
  })
  await pipeline(answer.body, response.writeHead(answer.status, picked(answer, ANSWER_HEADERS)))
}
