import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { test } from 'node:test'
import { openIndex } from '../../src/embedded/index.js'
import { createPeer } from '../support/chain.js'
import { scratch } from '../support/paths.js'

const { id: provider } = await createPeer()

test('each kind of change outlasts a program that exits right after it, with no flush or close', async () => {
  const path = scratch()
  for (const [change, entries] of [
    ['put(one, [Buffer.of(0, 1, 1), Buffer.of(0, 1, 2)])', [1, 1, 0]],
    ['put(two, [Buffer.of(0, 1, 3)])', [1, 1, 1]],
    ['remove(one, [Buffer.of(0, 1, 1)])', [0, 1, 1]],
    ['removeContext(one)', [0, 0, 1]],
    ['removeProvider(one.provider)', [0, 0, 0]]
  ]) {
    const program = `
      const { openIndex } = await import('${new URL('../../src/embedded/index.js', import.meta.url).href}')
      const index = await openIndex({ path: process.argv[1] })
      const [one, two] = [1, 2].map((id) => ({ provider: '${provider}', contextId: Buffer.of(id), metadata: Buffer.of(1) }))
      await index.${String(change)}
      process.exit(0)`
    execFileSync(process.execPath, ['--input-type=module', '-e', program, path])
    const index = await openIndex({ path })
    const found = await Promise.all([1, 2, 3].map(async (id) => (await index.get(Buffer.of(0, 1, id))).length))
    await index.close()
    assert.deepEqual(found, entries, change)
  }
})
