import assert from 'node:assert/strict'
import { mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { test } from 'node:test'
import { SnapshotFolder } from '../../src/maintenance/clone/snapshots.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { smallDisk, withoutSmallDisk } from '../support/small-disk.js'
import { until } from '../support/wait.js'
import { clone, holds, listening, MIB, snapshotsOf, startRelay, startSource } from './clone-scene.js'

const CURRENT = { Name: 'records/CURRENT', Size: 16 }

test('a listing that is hostile, malformed, too large or too new is refused before anything is written', async (t) => {
  let listing
  const methods = []
  const server = createServer((request, response) => {
    methods.push(request.method)
    response.end(typeof listing === 'string' ? listing : JSON.stringify({ ID: 'one', Format: 2, Files: [CURRENT], ...listing }))
  })
  const [url, parent] = [`http://${await listening(t, server)}`, scratch()]
  const named = (...names) => ({ Files: [CURRENT, ...names.map((Name) => ({ Name, Size: 1 }))] })
  const hostile = [
    '../../identity.key',
    'runs/../../x',
    join(parent, 'x'),
    '..\\x',
    'C:x',
    'a//b',
    '',
    '.',
    'a\0b',
    'a\n',
    'runs/NUL',
    'x'.repeat(300)
  ]
  for (const [given, message] of [
    ...hostile.map((name) => [named(name), /is not the name of a store's file/]),
    [named('a', 'A'), /twice/],
    [named('records'), /as a file and as a folder/],
    [{ Files: [] }, /it has no store/],
    ...[-1, 1.5, '1', null].map((Size) => [{ Files: [{ ...CURRENT, Size }] }, /listing cannot be read/]),
    ...['<html>', 'null', { ID: '../x' }, { Files: [null] }].map((other) => [other, /listing cannot be read/]),
    [{ Files: [{ ...CURRENT, Size: 2 ** 52 }] }, /the copy needs [\d.]+ MiB more in .* are free$/],
    [{ Format: 1000, Files: 'of another shape' }, /format version 1000.*upgrade this one/]
  ]) {
    listing = given
    await assert.rejects(clone(url, join(parent, 'data')), message, JSON.stringify(given))
    assert.deepEqual(readdirSync(parent, { recursive: true }), [])
  }
  assert.deepEqual(methods.slice(-4), ['POST', 'DELETE', 'POST', 'DELETE'])
  assert.ok(!methods.includes('GET'))
})

test('a source that never sends a sound block is given up', async (t) => {
  const server = createServer((request, response) =>
    response.end(request.method === 'POST' ? JSON.stringify({ ID: 'one', Format: 2, Files: [CURRENT] }) : Buffer.alloc(20))
  )
  const path = scratch()
  await assert.rejects(clone(`http://${await listening(t, server)}`, path, { retryFor: 150 }), /records\/CURRENT .* wrong checksum/)
  assert.deepEqual(readdirSync(path), ['store.incoming'])
})

test('a store in memory and the store of a cluster are refused, and a wrong port is named', async (t) => {
  const node = await startNode(t, { store: { location: 'memory' } })
  await assert.rejects(clone(node.addresses.admin, scratch()), /409: only a LevelDB store .* in memory/)
  await assert.rejects(clone(node.addresses.finder, scratch()), /is that the admin port/)
  await assert.rejects(clone(node.addresses.admin.replace('http', 'https'), scratch()), /does that port speak plain http/)
  const clustered = new SnapshotFolder({ path: scratch(), catalog: { store: { cluster: {} } } })
  await assert.rejects(clustered.take(), { code: 'ERR_BACKUP', message: /cluster: start the new node with the same store.location/ })
})

test('a source whose disk runs short deletes its snapshot, and can still be copied', async (t) => {
  const [{ node, chain }, path] = [await startSource(t), scratch()]
  await node.admin('POST', '/snapshots')
  await node.reload({ store: { minFreeDisk: 2 ** 52 } })
  await until('the snapshot is deleted', () => snapshotsOf(node).length === 0)
  await clone(node.addresses.admin, path, { retryFor: 0 })
  await holds(t, path, chain)
})

test('a file that the source cannot read is named', async (t) => {
  const { node } = await startSource(t)
  const relay = await startRelay(t, node)
  relay.at(1, () => rmSync(join(node.path, 'store.snapshots', snapshotsOf(node)[0], 'runs'), { recursive: true }))
  await assert.rejects(clone(relay.url, scratch()), /409: the snapshot cannot be read: ENOENT.*runs/)
  assert.deepEqual(snapshotsOf(node), [])
})

test('a store that cannot be linked is copied, if that leaves store.minFreeDisk', { skip: withoutSmallDisk }, async (t) => {
  const [home, path] = [scratch(), scratch()]
  symlinkSync(await smallDisk(t, 40 * MIB), join(home, 'store'))
  const { node, chain } = await startSource(t, {}, { path: home })
  await clone(node.addresses.admin, path)
  await holds(t, path, chain)
  await node.reload({ store: { minFreeDisk: 2 ** 52 } })
  await assert.rejects(clone(node.addresses.admin, scratch()), /409: .*without hard links .* needs [\d.]+ MiB besides/)
  assert.deepEqual(snapshotsOf(node), [])
})

test('a disk that fills during the copy is named, and the copy resumes once there is room', { skip: withoutSmallDisk }, async (t) => {
  const [{ node, chain }, disk] = [await startSource(t), await smallDisk(t, 40 * MIB)]
  const [relay, path, filler] = [await startRelay(t, node), join(disk, 'data'), join(disk, 'filler')]
  mkdirSync(path)
  relay.at(2 * MIB, async () => {
    await until('the copy has begun', () => readdirSync(join(path, 'store.incoming/files')).length > 0)
    assert.throws(() => writeFileSync(filler, Buffer.alloc(40 * MIB)), { code: 'ENOSPC' })
  })
  await assert.rejects(clone(relay.url, path), /no space left on device.*kept in/)
  assert.deepEqual(readdirSync(path), ['store.incoming'])
  rmSync(filler)
  await clone(relay.url, path)
  await holds(t, path, chain)
})
