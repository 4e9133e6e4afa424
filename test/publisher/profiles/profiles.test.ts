import { CarReader } from '@ipld/car'
import { exporter } from 'ipfs-unixfs-exporter'
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { checkBlock } from '../../../src/protocol/ipld/block.js'
import { root } from '../../support/paths.js'
import { all, bytesAt, folderOf, noise, openPublisher, rawUrl, statusAt } from '../support.js'
import { PROFILES, SAMPLES } from './samples.js'

const vectors = JSON.parse(readFileSync(join(root, 'test/publisher/profiles/vectors.json'), 'utf8'))

test(`files and folders get the CIDs that Kubo ${vectors.kubo} gave them`, async (t) => {
  const [publisher, paths] = [await openPublisher(t), Object.values(SAMPLES).map((make) => make())]
  for (const profile of PROFILES) {
    const added = await publisher.add(paths, { profile })
    assert.deepEqual(Object.fromEntries(Object.keys(SAMPLES).map((name, index) => [name, added[index].roots[0]])), vectors[profile])
  }
})

test('CIDv0 blocks are served from their files, and a path keeps its profile', async (t) => {
  const files = { large: noise('large', 600_000), small: Buffer.from('small'), empty: Buffer.alloc(0) }
  const [first, folder] = [await openPublisher(t), folderOf(files)]
  const [before] = await first.add([folder], { profile: 'legacy-cid-v0' })
  await first.stop()
  const publisher = await openPublisher(t, { path: first.path })
  writeFileSync(join(folder, 'new'), 'new')
  const [{ roots }] = await publisher.add([folder])
  assert.match(roots[0], /^Qm/)
  assert.equal(await statusAt(rawUrl(publisher, before.roots[0])), 404)

  const car = await CarReader.fromBytes(await bytesAt(`${publisher.url}/ipfs/${roots[0]}?format=car`))
  for await (const { cid, bytes } of car.blocks()) checkBlock(cid, bytes)
  const blocks = {
    async *get(cid) {
      yield (await car.get(cid)).bytes
    }
  }
  for (const [name, content] of Object.entries(files))
    assert.deepEqual(Buffer.concat(await all((await exporter(`${roots[0]}/${name}`, blocks)).content())), content)
  await assert.rejects(publisher.add([folder], { profile: 'v0' }), {
    code: 'ERR_BAD_ARGUMENT',
    message: /must be unixfs-v1-2025, unixfs-v0-2015/
  })
})
