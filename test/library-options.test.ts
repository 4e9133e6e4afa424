import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { test } from 'node:test'
import { createIndexer } from '../src/index.js'
import { createChain, multihashes } from './support/chain.js'
import { scratch } from './support/paths.js'
import { startPublisher } from './support/publisher.js'

const free = '/ip4/127.0.0.1/tcp/0'
const config = { store: { location: 'memory' }, listen: { finder: free, ingest: free, admin: free, p2p: 'none' } }
const home = (process.env.HOME = scratch())
delete process.env.IPNID_PATH
process.chdir(home)

test('an indexer with the memory store and no path writes nothing', async (t) => {
  const indexer = await createIndexer({ config })
  t.after(() => indexer.stop())
  const chain = await createChain()
  const [multihash] = multihashes('in memory', 1)
  await chain.add('context', [multihash])
  const publisher = await startPublisher(t, chain)
  await indexer.sync(chain.id, { addresses: [`http://127.0.0.1:${publisher.port}`] })
  assert.equal((await indexer.find(multihash))[0].provider, chain.id)
  await assert.rejects(indexer.sync(chain.id, { resnyc: true }), { code: 'ERR_BAD_ARGUMENT', message: /"resnyc"; did you mean "resync"/ })
  await indexer.stop()
  assert.deepEqual(readdirSync(home), [])
})

test('a misspelt option, or a URL for the path, is refused before anything is written', async () => {
  await assert.rejects(createIndexer({ pahth: scratch() }), { code: 'ERR_BAD_ARGUMENT', message: /"pahth"; did you mean "path"/ })
  await assert.rejects(createIndexer({ config: { stroe: { location: 'memory' } } }), /"stroe"; did you mean "store"/)
  await assert.rejects(createIndexer('data'), /takes an object of options/)
  await assert.rejects(createIndexer({ path: 's3://bucket/x' }), /not a URL/)
  assert.deepEqual(readdirSync(home), [])
})
