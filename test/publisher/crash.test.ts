import { Level } from 'level'
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { test } from 'node:test'
import { verifyHead } from '../../src/protocol/ipni/head.js'
import { multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { limitFiles, without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { all, bytesAt, folderOf, openPublisher, readChain, statusAt, urlOf } from './support.js'

/** Three writers at once. It prints its address, then each advertisement once it has been promised. */
const BUSY_PUBLISHER = `
  import { writeFileSync } from 'node:fs'
  import { createPublisher } from '${new URL('../../src/publisher/index.js', import.meta.url).href}'
  import { multihashes } from '${new URL('../support/chain.js', import.meta.url).href}'
  const [path, files, round] = process.argv.slice(1)
  const publisher = await createPublisher({ path })
  console.log(publisher.addresses[0])
  const put = (contextId, list) => publisher.put({ contextId, metadata: 'transport-bitswap', multihashes: list })
  const repeat = async (step) => { for (let n = 0; ; n++) console.log((await step(round + '-' + n, n)).advertisement) }
  await Promise.all([
    repeat(async (name, n) => (n % 3 === 2 ? publisher.remove(round + '-' + (n - 1)) : put(name, multihashes(name, 5)))),
    repeat(async (name) => (writeFileSync(files + '/' + name, name), (await publisher.add([files + '/' + name]))[0])),
    round % 2 && put('unfinished', (async function* () {
      yield* multihashes(round, 40000)
      console.error('spilled')
      await new Promise(() => {})
    })())
  ])
`

test('after kill -9 the chain is whole, and holds every advertisement that anyone saw', async (t) => {
  const [path, files] = [scratch(), folderOf({})]
  const seen = new Set()
  for (let round = 0; round < 6; round++) {
    const child = new Child(process.execPath, ['--input-type=module', '-e', BUSY_PUBLISHER, path, files, String(round)])
    t.after(() => child.kill())
    await child.prints('\nbagu')
    if (round % 2) await until('chunks are on disk', () => child.stderr.includes('spilled'))
    const head = `${urlOf(child.stdout.split('\n')[0])}/ipni/v1/ad/head`
    for (let looks = 0; looks <= round; looks++) seen.add(String((await verifyHead(await bytesAt(head))).cid))
    assert.deepEqual(await child.kill(), { code: null, signal: 'SIGKILL' })
    for (const cid of child.stdout.split('\n').slice(1, -1)) seen.add(cid)
  }

  const publisher = await openPublisher(t, { path })
  const ads = await readChain(publisher.url)
  for (const { cid } of ads) seen.delete(cid)
  assert.deepEqual([...seen], [])

  const hex = (bytes) => Buffer.from(bytes).toString('hex')
  const live = new Set()
  for (const ad of ads) if (ad.isRm || ad.multihashes.length > 0) live[ad.isRm ? 'delete' : 'add'](hex(ad.contextId))
  const contexts = await all(publisher.contexts())
  assert.deepEqual(new Set(contexts.map(({ contextId }) => hex(contextId))), live)
  for (const { roots } of contexts.flatMap(({ sources }) => sources))
    assert.equal(await statusAt(`${publisher.url}/ipfs/${roots[0]}?format=raw`), 200)

  await publisher.stop()
  const db = new Level(join(path, 'publisher/chain'))
  t.after(() => db.close())
  const stored = (await db.keys({ gte: 'chunk/v', lt: 'chunk/w' }).all()).length
  assert.equal(
    stored,
    ads.reduce((sum, { chunks }) => sum + chunks, 0),
    'the chunks of unfinished puts are swept'
  )
})

test('after a write has failed, none is made until a restart, even with room again', { skip: without('prlimit') }, async (t) => {
  const put = (publisher, contextId, count) =>
    publisher.put({ contextId, metadata: 'transport-bitswap', multihashes: multihashes(contextId, count) })
  const first = await openPublisher(t)
  const { advertisement } = await put(first, 'before', 1)
  limitFiles(20_000)
  await assert.rejects(
    put(first, 'torn', 1000).finally(() => limitFiles('unlimited')),
    { code: 'ERR_PUBLISHER_STORE' }
  )
  await assert.rejects(put(first, 'after', 1000), { code: 'ERR_PUBLISHER_STORE', message: /until the publisher is restarted/ })
  assert.deepEqual(
    (await readChain(first.url)).map(({ cid }) => cid),
    [advertisement]
  )
  await first.stop()

  const second = await openPublisher(t, { path: first.path })
  await put(second, 'after', 1000)
  assert.deepEqual(
    (await readChain(second.url)).map((ad) => ad.multihashes.length),
    [1, 1000]
  )
})
