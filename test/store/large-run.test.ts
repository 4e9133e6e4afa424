import assert from 'node:assert/strict'
import { closeSync, openSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { bitsHash, newSeed } from '../../src/store/level/postings/posting.js'
import { blockOf, blocksFor, mayHold } from '../../src/store/level/runs/filter.js'
import { TableWriter } from '../../src/store/level/records/leveldb/table-writer.js'
import { planMerge } from '../../src/store/level/merge/merge-plan.js'
import { NO_NUMBERS } from '../../src/store/level/merge/number-bits.js'
import { PagePacker } from '../../src/store/level/runs/page-packer.js'
import { PostingBuffer } from '../../src/store/level/postings/posting-buffer.js'
import { Probe } from '../../src/store/level/runs/probe.js'
import { Run } from '../../src/store/level/runs/run.js'
import { RunScan } from '../../src/store/level/runs/run-scan.js'
import { writeRun } from '../../src/store/level/runs/run-writer.js'
import { SharedWords } from '../../src/store/level/runs/shared-words.js'
import { multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'

/** What the run's pages and filter are sized for. The largest that a merge makes is 477e6, which takes a minute. */
const POSTINGS = Number(process.env.RUN_POSTINGS ?? 3e6)

test('pages beyond 2, 4 and 16 GiB of their table are found', { skip: process.platform === 'win32' }, async (t) => {
  const folder = join(scratch(), 'run')
  const pagesFile = join(folder, '000003.ldb')
  // Holes in the file stand in for the gigabytes before a page.
  const holes = [2 ** 31 - 1000, 2 ** 32 - 1000, 2 ** 32 + 2 ** 31, 2 ** 34]
  const put = Reflect.get(TableWriter.prototype, 'put')
  t.after(() => Object.assign(TableWriter.prototype, { put }))
  TableWriter.prototype.put = function (...args) {
    if (this.number === 3 && this.size > 0 && holes.length > 0) {
      closeSync(this.fd)
      truncateSync(pagesFile, (this.size = holes.shift()))
      this.fd = openSync(pagesFile, 'a')
    }
    return put.apply(this, args)
  }
  const seed = newSeed()
  const list = multihashes('large', 3000)
  const [all, part] = [new PostingBuffer(seed, 0), new PostingBuffer(seed, 0)]
  all.add(7, packMultihashes(list))
  const slice = (index, sliceBits) => {
    part.clear()
    part.addWords(all.words.subarray(0, all.used), { sliceBits, slice: index, dead: NO_NUMBERS })
    return part
  }
  const source = { seed, postings: POSTINGS, bytes: POSTINGS * 36, sliceBytes: 2 ** 21, slice }
  const { info } = writeRun({ id: 1, folder, numbers: Int32Array.of(7, list.length) }, source, new PagePacker())
  const run = await Run.open(info, folder, new SharedWords())
  t.after(() => run.close())
  assert.ok(run.diskBytes > 2 ** 34)
  assert.ok(run.directoryBytes < POSTINGS * 0.15, `the directory takes ${run.directoryBytes} bytes`)
  run.hasFilterRoom = true
  await run.loadFilter()
  for (const [index, multihash] of list.entries()) {
    const probe = Probe.numbers(part, multihash)
    run.searchSync(probe)
    await run.search(probe)
    assert.deepEqual(probe.found, [7, 7])
    assert.ok(mayHold(run.filter, run.filterBlocks, all.hashes[index], bitsHash(all.words, all.starts[index], seed)))
  }
  const scan = new RunScan(run)
  let words = 0
  for (let bucket = 0; bucket < run.pages; bucket++) words += scan.pageSync(bucket).length
  assert.equal(words, all.used)
})

test("a hash's block lies in its slice's part of the filter, also in a run of a billion", () => {
  const slices = 2 ** 15
  const sliceBlocks = blocksFor(1e9 / slices)
  for (let slice = 0; slice < slices; slice++) {
    for (const hash of [slice << 17, (slice << 17) | 0x1ffff])
      assert.equal(Math.floor(blockOf(hash, slices * sliceBlocks) / sliceBlocks), slice)
  }
})

test('a billion postings come to rest in a few runs, of which at most two lack a filter', () => {
  let runs = []
  const merge = (ingesting) => {
    for (let plan; (plan = planMerge(runs, ingesting)).length > 0;)
      add(
        plan.reduce((sum, run) => sum + run.info.bytes, 0),
        plan
      )
  }
  const add = (bytes, replaced = []) => {
    runs = [...runs.filter((run) => !replaced.includes(run)), { info: { bytes } }].sort((a, b) => a.info.bytes - b.info.bytes)
    let room = 2 ** 29 - 0.14e9
    for (const run of runs) run.hasFilterRoom = (room -= (run.info.bytes / 36) * 1.5) >= 0
  }
  for (let bytes = 0; bytes < 36e9; bytes += 49e6) {
    add(49e6)
    merge(true)
  }
  merge(false)
  assert.ok(runs.length <= 8, `${runs.length} runs`)
  assert.ok(runs.filter((run) => !run.hasFilterRoom).length <= 2)
  assert.ok(runs.every((run) => run.info.bytes <= 16 * 2 ** 30))
})
