/** The daemon's bundle in dist/bundle. Every test that starts `ipnid daemon` runs it. */
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { LOOPBACK, openPublisher } from '../publisher/support.js'
import { multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { root } from '../support/paths.js'
import { until } from '../support/wait.js'
import { grow, publisherOf, synced } from './scenes.js'

const folder = join(root, 'dist/bundle')
const read = (name) => readFileSync(join(folder, name), 'utf8')
const namesIn = (file, pattern) => Array.from(read(file).matchAll(pattern), ([, name]) => name).filter((name) => !name.startsWith('node:'))
const importsOf = (file) => namesIn(file, /^(?:import|export) (?:.* from )?"(.+)";$/gm)
const lateImportsOf = (file) => namesIn(file, /\bimport\("(.+?)"\)/g)
const isPackage = (name) => !name.startsWith('.')

test('the first answer needs a few files, and no package that is not copied into them', () => {
  const loaded = new Set(['./daemon.js', ...lateImportsOf('daemon.js'), './lookup-thread.js'])
  for (const file of loaded) if (!isPackage(file)) for (const name of importsOf(file)) loaded.add(name)
  assert.deepEqual([...loaded].filter(isPackage), [])
  assert.ok(loaded.size >= 3 && loaded.size <= 6, [...loaded].join(' '))
})

test('no file of the bundle imports node:http, which would load undici', () => {
  const files = readdirSync(folder).filter((name) => read(name).includes('from "node:http"'))
  assert.deepEqual(files, [])
})

test('the bundle imports only packages that ipnid depends on', () => {
  const { dependencies, optionalDependencies } = JSON.parse(read('../../package.json'))
  const files = readdirSync(folder).filter((name) => name.endsWith('.js'))
  const packages = files.flatMap((file) => [...importsOf(file), ...lateImportsOf(file)]).filter(isPackage)
  assert.ok(packages.includes('libp2p'))
  assert.deepEqual(
    packages.filter((name) => !(/^(@[^/]+\/)?[^/]+/.exec(name)[0] in { ...dependencies, ...optionalDependencies })),
    []
  )
})

test('the bundle has the licences of the packages that it copies', () => {
  for (const name of ['zod', 'abstract-level'])
    assert.ok(read('LICENSES.txt').includes(read(`../../node_modules/${name}/LICENSE`).trim()), name)
})

test('a daemon that has no use for a lookup thread keeps none', { skip: process.platform !== 'linux' }, async (t) => {
  const [level, memory] = await Promise.all(
    ['level', 'memory'].map((location) => startDaemon(t, { store: { location }, find: { threads: 1 } }))
  )
  const threadsOf = ({ child }) => readdirSync(`/proc/${child.pid}/task`).length
  await until('the thread has ended', () => threadsOf(memory) < threadsOf(level))
})

test('links that the codecs decode are links to the bundle too', async (t) => {
  const [daemon, publisher] = await Promise.all([startDaemon(t), publisherOf(t, 0)])
  const { chain } = publisher
  for (const codec of ['dag-json', 'dag-cbor']) {
    await grow(chain, 1, { codec, chunkSize: 1 })
    const list = multihashes(codec, 2)
    const put = (value) => chain.put(encodeBlock(value, codec))
    const node = (key, ...links) => [Uint8Array.of(0xff), [[[key, true]], ...links]]
    await chain.add(codec, list, { entries: put({ hashAlg: 0x22, bucketSize: 3, hamt: node(list[0], put(node(list[1]))) }) })
  }
  await synced(daemon, publisher)
  await daemon.answersAs(chain)
})

test("libp2p takes the bundle's multiaddrs: a gossiped chain is fetched over it", async (t) => {
  const daemon = await startDaemon(t)
  const peer = daemon.addresses.p2p[0].replace(/(\/p2p\/.*)?$/, `/p2p/${daemon.id}`)
  const providerAddresses = ['/dns4/provider.example.org/tcp/4001']
  const publisher = await openPublisher(t, { listen: [], listenP2p: [LOOPBACK], gossipPeers: [peer], providerAddresses })
  const list = multihashes('gossiped', 3)
  await publisher.put({ contextId: 'gossiped', metadata: 'transport-bitswap', multihashes: list })
  await until('it is found', async () => (await daemon.find(list[0])).length === 1)
})
