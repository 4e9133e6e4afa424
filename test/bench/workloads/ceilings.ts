/** What this machine does when no indexer is in the way. */
import { generateKeyPairSync, sign, verify } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createServer as createSocketServer } from 'node:net'
import { Worker } from 'node:worker_threads'
import { buildLoad } from '../load/build.js'
import { cidAt } from '../load/load.js'
import { serve } from '../load/serve.js'
import { bulkShape, chainShape, scaled } from '../load/shapes.js'
import { hammer, keyFile } from '../wrk.js'

/** Seconds in which another thread fetches and hashes every block, each publisher's one after another. */
async function fetchAndHash(scope, load) {
  const { publishers } = await serve(scope, load)
  const rows = load.advertisements * load.rowsEach
  const workerData = publishers.map(({ number, url }) => ({
    url,
    cids: Array.from({ length: rows }, (_, row) => cidAt(load, number * rows + row).toString())
  }))
  const [seconds] = await once(new Worker(new URL('fetch-worker.js', import.meta.url), { workerData }), 'message')
  return seconds
}

function signatureChecks() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519')
  const message = Buffer.alloc(80)
  const signature = sign(undefined, message, privateKey)
  const [count, start] = [2000, performance.now()]
  for (let index = 0; index < count; index++) verify(undefined, message, publicKey, signature)
  return count / ((performance.now() - start) / 1000)
}

const BODY = Buffer.alloc(270, ' ')
const RESPONSE = Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\nContent-Length: ${BODY.length}\r\n\r\n`), BODY])

const bareHttp = () => createServer((_request, response) => response.setHeader('content-type', 'application/json').end(BODY))

/** It parses nothing, so wrk and the kernel are nearly all that is left. */
const bareSocket = () => createSocketServer((socket) => socket.on('data', () => socket.write(RESPONSE)).on('error', () => {}))

async function answersOf(scope, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  scope.after(() => server.close())
  const run = (seconds) => hammer(`http://127.0.0.1:${server.address().port}`, keyFile(['key']), { seconds })
  await run(1)
  return (await run(2)).rate
}

export async function ceilings({ scope, options: { scale }, noteFor }) {
  const note = noteFor('ipnid')
  const bulk = await buildLoad('ceiling', bulkShape(scaled(8e6, scale)))
  note({ bulk: bulk.total / (await fetchAndHash(scope, bulk)) })
  const chain = await buildLoad('ceiling', chainShape(scaled(4000, scale)))
  note({ chain: chain.count / (await fetchAndHash(scope, chain)) })
  note({ signatures: signatureChecks(), hits: await answersOf(scope, bareHttp()), socket: await answersOf(scope, bareSocket()) })
}
