import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { test } from 'node:test'
import { openIndex } from '../../src/embedded/index.js'
import { createPeer } from '../support/chain.js'
import { scratch } from '../support/paths.js'

test('a misspelt option is refused by name, and so is a path that names no folder', async () => {
  await assert.rejects(openIndex({ pth: scratch() }), { code: 'ERR_BAD_ARGUMENT', message: /"pth".*"path"/ })
  await assert.rejects(openIndex(scratch()), { code: 'ERR_BAD_ARGUMENT' })
  for (const path of ['', null, 7]) await assert.rejects(openIndex({ path }), { code: 'ERR_BAD_ARGUMENT', message: /path/ })
})

test('an index in memory writes nothing to the home, data, temporary or working folder', async () => {
  const folder = scratch()
  const program = `
    const { openIndex } = await import('${new URL('../../src/embedded/index.js', import.meta.url).href}')
    const index = await openIndex()
    await index.put({ provider: '${(await createPeer()).id}', contextId: Buffer.of(1), metadata: Buffer.of(1) }, [Buffer.of(0, 1, 1)])
    await index.flush()
    console.log((await index.stats()).entries)
    await index.close()`
  const env = { HOME: folder, IPNID_PATH: folder, TMPDIR: folder }
  assert.equal(execFileSync(process.execPath, ['--input-type=module', '-e', program], { cwd: folder, env }).toString(), '1\n')
  assert.deepEqual(readdirSync(folder), [])
})
