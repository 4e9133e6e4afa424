import assert from 'node:assert/strict'
import { test } from 'node:test'
import { HTTP, multihashes } from '../support/chain.js'
import { ask, base64, cidOf, NDJSON } from './ask.js'
import { record, startBareServers } from './bare-servers.js'

const GRAPHSYNC = Uint8Array.of(0x90, 0x12, 0xa0)
const [multihash] = multihashes('popular', 1)
const cid = cidOf(multihash)
const deals = (count) =>
  Array.from({ length: count }, (_, index) => record(`miner${index}`, GRAPHSYNC, ['/ip4/192.0.2.1/tcp/1'], `deal ${index}`))
const ids = (results) => results.map(({ Provider }) => Provider.ID)

test('14,000 graphsync providers do not hide the one that serves HTTP', async (t) => {
  const records = [...deals(14_000), record('gateway', HTTP, ['/dns4/a.invalid/tcp/443/https'])]
  const {
    addresses: { finder }
  } = await startBareServers(t, { finder: { find: async () => records } })
  const gateway = { Schema: 'peer', ID: 'gateway', Addrs: ['/dns4/a.invalid/tcp/443/https'], Protocols: ['transport-ipfs-gateway-http'] }
  const url = `${finder}/routing/v1/providers/${cid}`

  assert.deepEqual((await ask(`${url}?filter-protocols=unknown,transport-bitswap,transport-ipfs-gateway-http`, NDJSON)).lines, [gateway])
  const { Providers } = (await ask(url)).json
  assert.deepEqual([Providers.length, Providers[0]], [100, gateway])
  assert.equal((await ask(url, NDJSON)).lines.length, 14_001)

  const all = records.map(({ provider }) => provider)
  assert.deepEqual(ids((await ask(`${finder}/cid/${cid}`, NDJSON)).lines), all)
  assert.deepEqual(ids((await ask(`${finder}/cid/${cid}`)).json.MultihashResults[0].ProviderResults), all)
  const batch = await ask(`${finder}/multihash`, { json: { Multihashes: Array(1000).fill(base64(multihash)) } })
  assert.deepEqual(
    batch.json.MultihashResults.map(({ ProviderResults }) => ids(ProviderResults)),
    [all]
  )
})

test('a cursor keeps its place while records come and go', async (t) => {
  let records = deals(10)
  const {
    addresses: { finder }
  } = await startBareServers(t, { finder: { find: async () => records } })
  const cursor = (await ask(`${finder}/cid/${cid}?limit=4`)).json.NextCursor
  const next = async () => ids((await ask(`${finder}/cid/${cid}?limit=2&cursor=${cursor}`, NDJSON)).lines)
  for (const changed of [deals(10), deals(10).slice(2), [record('new', HTTP), ...deals(10)], deals(10).toSpliced(3, 1)]) {
    records = changed
    assert.deepEqual(await next(), ['miner4', 'miner5'])
  }
})
