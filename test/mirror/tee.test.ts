import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Tee } from '../../src/mirror/write/tee.js'
import { encodeBlock } from '../../src/protocol/ipld/block.js'
import { gate } from '../e2e/scenes.js'

const MiB = 2 ** 20
const cidOf = (name, index) => String(encodeBlock([name, index]).cid)

/** A tee in front of a mirror that takes nothing until `open` is called. */
function stalledTee(t) {
  const [opened, open] = gate()
  const files = new Map()
  const tee = new Tee(async ({ advertisement, blocks }) => {
    await opened
    const cids = []
    try {
      for await (const { cid } of blocks) cids.push(String(cid))
    } catch {
      return false
    }
    return Boolean(files.set(advertisement, cids))
  }, 32 * MiB)
  t.after(() => tee.stop())
  const served = () => new Uint8Array(MiB - 1024)
  const add = (name, index, isLast) =>
    tee.addEntries('publisher', name, cidOf(name, index), { served: served(), block: { links: isLast ? [] : [cidOf(name, index + 1)] } })
  const addAll = (name, count) => Array.from({ length: count }, (_, index) => add(name, index, index === count - 1))
  return { tee, open, files, add, addAll }
}

test('behind a stalled mirror no file is begun above 32 MiB, and the longest is dropped above 64', async (t) => {
  const { tee, open, files, addAll } = stalledTee(t)
  addAll('short', 2)
  addAll('too long', 63)
  addAll('fits', 62)
  addAll('too late', 1)
  open()
  const written = await Promise.all(['short', 'too long', 'fits', 'too late'].map((name) => tee.finish(name)))
  assert.deepEqual(written, [true, false, true, false])
  assert.equal(files.get('fits').length, 62)
})

test('a block that comes twice is written once, and entries that stop short are not written', async (t) => {
  const { tee, open, files, add } = stalledTee(t)
  for (const index of [0, 1, 0, 1, 2]) add('repeated', index, index === 2)
  add('short', 0, false)
  open()
  assert.deepEqual([await tee.finish('repeated'), await tee.finish('short')], [true, false])
  assert.deepEqual([...files], [['repeated', [0, 1, 2].map((index) => cidOf('repeated', index))]])
})
