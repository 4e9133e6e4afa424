/** Serves the mirror that this node writes, as storetheindex serves its own. */
import { pipeline } from 'node:stream/promises'
import type { Mirrors } from '../mirror/mirrors.js'
import type { MirrorFile } from '../mirror/types.js'
import { ANY_ORIGIN, type Call, HttpError, NDJSON_TYPE, NO_STORE } from './reply.js'
import type { Routes } from './router.js'

/** A listing reads the whole mirror. */
const MAX_LISTINGS = 4

async function* linesOf(files: AsyncIterable<MirrorFile>): AsyncIterable<string> {
  try {
    for await (const { name, size, modified } of files)
      yield `${JSON.stringify({ file: { Modified: new Date(modified).toISOString(), Path: name, Size: size } })}\n`
  } catch {
    yield '{"error":"the mirror cannot be listed"}\n'
  }
}

function closing({ response }: Call): AbortSignal {
  const controller = new AbortController()
  response.once('close', () => controller.abort())
  return controller.signal
}

/** A client that hangs up is no failure, and one whose file is cut short sees that from the length. */
async function send({ response }: Call, headers: string[], body: AsyncIterable<Uint8Array | string> | undefined): Promise<void> {
  response.writeHead(200, [...headers, ...ANY_ORIGIN])
  await pipeline(body ?? [], response).catch(() => {})
}

export function carMirrorRoutes({ mirror }: { mirror: Mirrors }): Routes {
  let listings = 0

  async function list(call: Call): Promise<void> {
    if (!call.query().get('list')) throw new HttpError(404, 'ask for /carmirror/<name>, or for /carmirror/?list=true')
    if (listings >= MAX_LISTINGS) throw new HttpError(503, 'too many listings are under way', ['Retry-After', '10'])
    const files = mirror.files(closing(call))
    listings++
    await send(call, ['Content-Type', NDJSON_TYPE, ...NO_STORE], call.request.method === 'HEAD' ? undefined : linesOf(files)).finally(
      () => listings--
    )
  }

  async function get(call: Call): Promise<void> {
    const file = await mirror.file(call.parameter, closing(call))
    const isHead = call.request.method === 'HEAD'
    const body = isHead ? undefined : await file?.open()
    if (!file || (!isHead && !body)) throw new HttpError(404, 'the mirror has no such file')
    const facts = ['Content-Length', `${file.size}`, 'Last-Modified', new Date(file.modified).toUTCString(), 'X-Filestore-Path', file.name]
    await send(call, ['Content-Type', 'application/octet-stream', ...facts], body)
  }

  return { '/carmirror': { GET: list }, '/carmirror/{name}': { GET: get } }
}
