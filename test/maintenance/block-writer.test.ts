import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { test } from 'node:test'
import { BlockWriter } from '../../src/maintenance/clone/block-writer.js'
import { BLOCK_BYTES, blocksOf } from '../../src/maintenance/clone/blocks.js'
import { digests } from '../support/chain.js'
import { scratch } from '../support/paths.js'

const FILES = [20 * BLOCK_BYTES + 96, 32, 2 * BLOCK_BYTES].map((size, index) => ({ name: `file-${index}`, size }))
const contents = new Map(FILES.map((file) => [file, digests(file.name, file.size / 32)]))

const refuse = (code) => () => Promise.reject(Object.assign(new Error(code), { code }))

/** Writes all blocks but the third, and then that one. `replace` may stand in for the system's write. */
async function copy(t, replace) {
  const folder = scratch()
  for (const { name } of FILES) writeFileSync(join(folder, name), '')
  const handle = await open(join(folder, FILES[0].name))
  const prototype = Object.getPrototypeOf(handle)
  const { write } = prototype
  await handle.close()
  replace(t.mock.method(prototype, 'write').mock, write)
  const blocks = [...blocksOf(FILES)]
  const writer = new BlockWriter(folder)
  try {
    for (const block of [...blocks.toSpliced(2, 1), blocks[2]]) {
      const bytes = contents.get(block.file).subarray(block.position, block.position + block.length)
      await writer.add(block, [bytes.subarray(0, 7), bytes.subarray(7)])
    }
  } finally {
    await writer.drain()
  }
  for (const [{ name }, bytes] of contents) assert.ok(readFileSync(join(folder, name)).equals(bytes), name)
}

test('blocks reach their places in any order', (t) => copy(t, () => {}))

test('a file system that refuses direct writes gets ordinary ones', (t) => copy(t, (mock) => mock.mockImplementationOnce(refuse('EINVAL'))))

test('a write that is taken in part is finished', (t) =>
  copy(t, (mock, write) =>
    mock.mockImplementation(function (buffer, offset, length, position) {
      return write.call(this, buffer, offset, Math.min(length, BLOCK_BYTES / 2), position)
    })
  ))

test("a disk's error is passed on", (t) =>
  assert.rejects(
    copy(t, (mock) => mock.mockImplementation(refuse('ENOSPC'))),
    { code: 'ENOSPC' }
  ))
