import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync, rmSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { dirname, join, relative } from 'node:path'
import { test } from 'node:test'
import { startNode } from '../support/node.js'
import { root } from '../support/paths.js'
import { until } from '../support/wait.js'
import { publisherOf, synced } from './scenes.js'

test('a restarted node answers lookups before its other parts are up', { skip: process.platform === 'win32' }, async (t) => {
  const node = await startNode(t)
  const publisher = await publisherOf(t, 3)
  await synced(node, publisher)
  const { finder } = node.addresses
  await node.stop()
  // With its key behind a pipe, the start gets no further than the find server until the key is written.
  const keyFile = join(node.path, 'identity.key')
  const key = readFileSync(keyFile)
  rmSync(keyFile)
  execFileSync('mkfifo', [keyFile])
  const starting = node.start({ listen: { finder: `/ip4/127.0.0.1/tcp/${new URL(finder).port}` } })
  try {
    const overview = await until('the find server listens', () => fetch(`${finder}/overview`).catch(() => false))
    assert.deepEqual([overview.status, await overview.text()], [503, 'the indexer is starting, and answers only lookups so far\n'])
    await node.answersAs(publisher.chain)
  } finally {
    await writeFile(keyFile, key)
    await starting
  }
  await until('the overview answers', async () => (await fetch(`${finder}/overview`)).ok)
})

/** What these modules import before they run, directly or not. */
function loadedBy(...modules) {
  const files = new Set(['cmd/ipnid.js', 'cmd/all-commands.js', ...modules].map((file) => join(root, 'dist', file)))
  const packages = new Set()
  for (const file of files) {
    for (const [, name] of readFileSync(file, 'utf8').matchAll(/^(?:import|export) (?:.* from )?'(.+)';$/gm)) {
      if (name.startsWith('.')) files.add(join(dirname(file), name))
      else packages.add(name)
    }
  }
  return [...packages, ...Array.from(files, (file) => relative(join(root, 'dist'), file))]
}

const matching = (names, pattern) => names.filter((name) => pattern.test(name))
const BACK_ENDS = /^(@aws-sdk|cassandra-driver|@chainsafe\/libp2p-quic|pino-pretty|sodium-native)/

test('the daemon loads neither libp2p, undici nor prom-client before it answers', () => {
  const loaded = loadedBy('cmd/node/daemon.js', 'src/node/start.js')
  assert.ok(loaded.includes('level'))
  assert.deepEqual(matching(loaded, /^(?!src|cmd).*(libp2p|undici|cassandra|prom-client)/), [])
})

test('neither the daemon nor publish loads a back end that it does not use', () => {
  const daemon = loadedBy('cmd/node/daemon.js', 'src/node/start.js', 'src/node/indexer.js', 'src/http/indexer-routes.js')
  const publish = loadedBy('cmd/provider/publish.js')
  assert.ok(daemon.includes('libp2p') && publish.includes(join('src', 'publisher', 'publisher.js')))
  assert.deepEqual(matching([...daemon, ...publish], BACK_ENDS), [])
  assert.deepEqual(matching(daemon, /^src.publisher/), [])
  assert.deepEqual(matching(publish, /^(libp2p|prom-client)$/), [])
})
