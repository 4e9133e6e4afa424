import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync, rmSync } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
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

test('the daemon loads neither libp2p, undici nor prom-client before it answers', () => {
  const files = new Set(
    ['cmd/ipnid.js', 'cmd/program.js', 'cmd/node/daemon.js', 'src/node/start.js'].map((file) => join(root, 'dist', file))
  )
  const imports = []
  for (const file of files) {
    for (const [, name] of readFileSync(file, 'utf8').matchAll(/^(?:import|export) (?:.* from )?'(.+)';$/gm)) {
      if (name.startsWith('.')) files.add(join(dirname(file), name))
      else imports.push({ name, file })
    }
  }
  assert.ok(imports.some(({ name }) => name === 'level'))
  assert.deepEqual(
    imports.filter(({ name }) => /libp2p|undici|cassandra|prom-client/.test(name)),
    []
  )
})
