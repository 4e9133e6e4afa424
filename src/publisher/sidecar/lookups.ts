import { request as httpRequest, type IncomingMessage, type ServerResponse } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { pipeline } from 'node:stream/promises'
import { parseServerUrl } from '../../protocol/url.js'
import { badArgument } from '../arguments.js'
import { unreachable } from '../unreachable.js'

const TIMEOUT_MS = 30_000
const REQUEST_HEADERS = ['accept', 'accept-encoding']
const ANSWER_HEADERS = ['content-type', 'content-encoding', 'cache-control', 'last-modified', 'retry-after', 'location', 'vary']

/** The find server's base URL, which ends in a slash. */
export function findServerOf(text: string): URL {
  const url = typeof text === 'string' ? parseServerUrl(text) : undefined
  if (!url) throw badArgument(`cannot pass lookups to ${JSON.stringify(text)}: expected a URL such as http://127.0.0.1:3000`)
  url.pathname = url.pathname.replace(/(\/routing\/v1)?\/*$/, '/')
  return url
}

function picked({ headers }: IncomingMessage, names: string[]): Record<string, string | string[]> {
  return Object.fromEntries(names.flatMap((name) => (headers[name] === undefined ? [] : [[name, headers[name]]])))
}

/** Asks the find server for `path`, which has its query and no leading slash, and streams the answer back. */
export async function passOn(server: URL, path: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const headers = { ...picked(request, REQUEST_HEADERS), 'user-agent': 'ipnid' }
  const asked = (server.protocol === 'https:' ? httpsRequest : httpRequest)(new URL(path, server), { headers, timeout: TIMEOUT_MS })
  asked.on('timeout', () => asked.destroy(new Error(`no answer in ${TIMEOUT_MS / 1000} s`)))
  response.on('close', () => asked.destroy())
  const answer = await new Promise<IncomingMessage>((resolve, reject) => asked.on('response', resolve).on('error', reject).end()).catch(
    (cause: unknown) => {
      throw unreachable(`the find server ${server.origin}`, cause)
    }
  )
  await pipeline(answer, response.writeHead(answer.statusCode ?? 502, picked(answer, ANSWER_HEADERS)))
}
