/** Fetches and hashes the blocks that ceilings.ts lists, twice so that the code is warm, and posts the seconds of the faster pass. */
import { createHash } from 'node:crypto'
import { parentPort, workerData } from 'node:worker_threads'
import { Client } from 'undici'

async function fetchAll({ url, cids }) {
  const client = new Client(url)
  for (const cid of cids) {
    const { statusCode, body } = await client.request({ method: 'GET', path: `/ipni/v1/ad/${cid}` })
    if (statusCode !== 200) throw new Error(`${cid} gave ${statusCode}`)
    const hash = createHash('sha256')
    for await (const piece of body) hash.update(piece)
    hash.digest()
  }
  await client.close()
}

async function pass() {
  const start = performance.now()
  await Promise.all(workerData.map(fetchAll))
  return (performance.now() - start) / 1000
}

parentPort.postMessage(Math.min(await pass(), await pass()))
