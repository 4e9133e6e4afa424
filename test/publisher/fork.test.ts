import assert from 'node:assert/strict'
import { cpSync } from 'node:fs'
import { test } from 'node:test'
import { createPublisher } from '../../src/publisher/index.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { fileOf, openPublisher, runCommand, serve, startCommand } from './support.js'

test('an older copy is refused while an indexer has a later head, until its user forks', async (t) => {
  const [node, path, copy, file] = [await startNode(t), scratch(), scratch(), fileOf('a')]
  const publish = async (each) => {
    const publisher = await openPublisher(t, { path, announce: [node.addresses.ingest] })
    await publisher.add([each])
    await publisher.waitForIndexers()
    await publisher.stop()
    return publisher.head
  }
  const older = await publish(file)
  cpSync(path, copy, { recursive: true })
  const newer = await publish(fileOf('b'))

  for (const args of [
    ['publish', fileOf('c')],
    ['contexts', 'remove', file]
  ]) {
    const { code, stdout, stderr } = await runCommand(t, copy, args)
    assert.deepEqual([code, stdout], [1, ''])
    assert.match(stderr, new RegExp(`${newer}.*older copy.*--fork`))
  }
  const offline = await openPublisher(t, { path: copy, listen: [] })
  assert.equal(offline.head, older)
  await offline.stop()

  const forked = startCommand(t, copy, ['publish', fileOf('c'), '--fork'])
  await forked.prints('Indexed by')
  await forked.kill('SIGTERM')
  await openPublisher(t, { path: copy })
  await assert.rejects(createPublisher({ path }), { code: 'ERR_FORK' })
})

test("the specification's status tells of a head too, and an answer without one stops nothing", async (t) => {
  const HeadAd = (await (await openPublisher(t)).add([fileOf('other')]))[0].advertisement
  const answering = async (status) => ({
    path: scratch(),
    announce: [await serve(t, (_, response) => response.end(JSON.stringify(status)))]
  })
  for (const status of [{ Scan: { HeadAd } }, { ScanHistory: [{ HeadAd }] }])
    await assert.rejects(createPublisher(await answering(status)), { code: 'ERR_FORK' })
  for (const status of [{}, { Head: 7 }, { Head: 'no CID' }, { ScanHistory: 7 }]) await openPublisher(t, await answering(status))
})
