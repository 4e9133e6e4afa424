import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { silentLogger } from '../../src/log.js'
import { packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { openStore } from '../../src/store/open.js'
import { multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'

test('the page of a very popular multihash is searched whole', async (t) => {
  const store = await openStore(scratch(), (await loadConfig({})).store, silentLogger)
  t.after(() => store.close())
  const [popular] = multihashes('popular', 1)
  const numbers = Array.from({ length: 50_000 }, (_, index) => index + 1)
  await Promise.all(numbers.map((number) => store.postings.add(number, packMultihashes([popular]), false)))
  await store.postings.compact()

  assert.deepEqual(await store.postings.get(popular), numbers)
})
