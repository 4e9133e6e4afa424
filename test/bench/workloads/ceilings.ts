/** What this machine does when no indexer is in the way. */
import { generateKeyPairSync, sign, verify } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { Worker } from 'node:worker_threads'
import { multihashes } from '../../support/chain.js'
import { serve } from '../ingest.js'
import { buildLoad, bulkShape } from '../load.js'
import { hammer, keyFile } from '../wrk.js'
import { FAR } from './fresh.js'
import { CONNECTIONS } from './steps.js'

/** Seconds in which another thread fetches and hashes every block, each publisher's one after another. */
async function fetchAndHash(scope, load) {
  const { publishers } = await serve(scope, load)
  const workerData = publishers.map(({ id, url }) => ({
    url,
    cids: load.ads.filter((ad) => ad.chain.id === id).flatMap((ad) => [ad.cid.toString(), ...ad.chunks])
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

async function bareServer(scope) {
  const body = Buffer.alloc(270, ' ')
  const server = createServer((_request, response) => response.setHeader('content-type', 'application/json').end(body))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  scope.after(() => server.close())
  const run = (seconds) =>
    hammer(`http://127.0.0.1:${server.address().port}`, keyFile(multihashes('bare', 1000), true), { connections: CONNECTIONS, seconds })
  await run(1)
  return run(2)
}

export async function ceilings({ scope, options, noteFor }) {
  const note = noteFor('ceiling')
  for (const [key, codec] of [
    ['ingest', 'dag-json'],
    ['cbor', 'dag-cbor']
  ]) {
    const load = await buildLoad(scope, 'ceiling', bulkShape(Math.min(options.multihashes, 8e6), codec))
    note({ [key]: load.total / (await fetchAndHash(scope, load)) })
  }
  const small = await buildLoad(scope, 'ceiling', { advertisements: Math.min(options.advertisements, 4000), entries: 10 })
  const rate = small.ads.length / (await fetchAndHash(scope, small))
  // An advertisement is two requests. From announce to answer there are five: announce, head, advertisement, chunk, lookup.
  note({ small: rate, latency: (5 * 1000) / (2 * rate), signatures: signatureChecks(), farSmall: 1000 / FAR, disk: 32 })
  const bare = await bareServer(scope)
  note({ hits: bare.rate, hitsP99: bare.p99, misses: bare.rate })
}
