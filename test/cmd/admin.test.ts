import assert from 'node:assert/strict'
import { test } from 'node:test'
import { ask } from '../http/ask.js'
import { createChain, createPeer, multihashes } from '../support/chain.js'
import { writeConfig } from '../support/config.js'
import { startDaemon } from '../support/daemon.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { json, output, refuses } from './run.js'

test('ipnid admin', async (t) => {
  const daemon = await startDaemon(t)
  const admin = (...args) => output(daemon, 'admin', ...args)

  /** A publisher with an advertisement of ten multihashes for each letter. */
  async function publish(letters) {
    const chain = await createChain()
    for (const letter of letters) await chain.add(letter, multihashes(chain.id + letter, 10))
    const publisher = await startPublisher(t, chain)
    const findable = async () =>
      (
        await Promise.all(chain.steps.map(async (step, index) => ((await daemon.find(step.multihashes[0])).length ? letters[index] : '')))
      ).join('')
    return { chain, publisher, findable, flags: ['--pubid', chain.id, '--addr', publisher.address] }
  }

  await t.test('status, with each way to name the indexer', async () => {
    const { port } = new URL(daemon.addresses.admin)
    assert.match(await admin('status'), new RegExp(`^ID: ${daemon.id}\nFrozen: false\nUsage: \\d+\\.\\d\\d%\n`))
    for (const name of [daemon.addresses.admin, `localhost:${port}`, `/ip4/127.0.0.1/tcp/${port}`])
      assert.equal((await json({}, 'admin', 'status', '-i', name)).ID, daemon.id)
    assert.equal((await json({ env: { INDEXER: `127.0.0.1:${port}` } }, 'admin', 'status')).ID, daemon.id)
    await refuses(/is that the admin port\?/, {}, 'admin', 'status', '--indexer', daemon.addresses.finder)
  })

  await t.test('sync --wait, with --depth and --resync, and then telemetry', async () => {
    const { chain, publisher, findable, flags } = await publish('abc')
    assert.match(await admin('sync', ...flags, '--depth', 2, '--wait'), /^Synced \w+: 2 advertisements, 20 multihashes\n$/)
    assert.equal(await findable(), 'bc')
    const { Count, Samples, Elapsed } = (await json(daemon, 'admin', 'telemetry', '--provider', chain.id))[chain.id]
    assert.deepEqual([Count, Samples, Elapsed > 0], [20, 2, true])
    assert.match(await admin('telemetry'), new RegExp(`${chain.id} +20 +2 `))

    await admin('sync', '--addr', `${publisher.address}/p2p/${chain.id}`, '-resync=true', '-depth', -1, '--wait')
    assert.deepEqual([await findable(), publisher.count(chain.steps[2].chunks[0])], ['abc', 2])
  })

  await t.test('a sync at work is listed, and refuses a second', async () => {
    const { chain, publisher, flags } = await publish('a')
    let release
    publisher.fail('EntryChunk', faults.until(new Promise((resolve) => (release = resolve))))
    await admin('sync', ...flags)
    assert.deepEqual(await json(daemon, 'admin', 'sync', '--list-pending'), [chain.id])
    assert.equal(await admin('sync', 'list-pending'), `Pending syncs: 1\n  ${chain.id}\n`)
    await refuses(/answered 409/, daemon, 'admin', 'sync', ...flags)
    release()
    await daemon.idle(chain)
    assert.deepEqual(await json(daemon, 'admin', 'sync', '--list-pending'), [])
  })

  await t.test('sync --wait fails with the reason when the publisher is stuck, and status --pubid says more', async () => {
    const { chain, publisher } = await publish('a')
    publisher.fail('*', faults.status(503))
    await refuses(/stuck.*503/, daemon, 'admin', 'sync', '-p', chain.id, '--addr', publisher.url, '--wait')
    assert.match(
      await admin('status', '--pubid', chain.id),
      new RegExp(`Last contact: never\n[^]*Error: .*503.*\nAddress tried: ${publisher.address}\n`)
    )
  })

  await t.test('a wrong order is refused with its reason', async () => {
    const { id } = await createPeer()
    await refuses(/"nobody" is not a peer ID/, daemon, 'admin', 'block', '--peer', 'nobody')
    await refuses(/name the publisher with --pubid/, daemon, 'admin', 'sync')
    await refuses(/400: "there" is not a multiaddr/, daemon, 'admin', 'sync', '--pubid', id, '--addr', 'there')
    await refuses(/404/, daemon, 'admin', 'rm-provider', '--provider', id)
    const cases = [
      [400, 'POST', `/ingest/sync/${id}?depth=x`],
      [400, 'POST', `/ingest/sync/${id}?resync=x`],
      [400, 'PUT', `/markadprocessed/${id}`],
      [400, 'POST', '/importproviders'],
      [400, 'POST', '/backup'],
      [405, 'GET', '/freeze'],
      [503, 'GET', '/ingest/assigned'],
      [204, 'GET', `/telemetry/providers/${id}`]
    ]
    for (const [status, method, path] of cases) assert.equal((await ask(daemon.addresses.admin + path, { method })).status, status, path)
    assert.equal((await ask(`${daemon.addresses.admin}/healthcheck`)).text, '"OK"')
  })

  await t.test('mark-processed keeps a sync from going further back', async () => {
    const { chain, publisher, findable, flags } = await publish('abcd')
    publisher.head = chain.steps[0].cid
    await admin('sync', ...flags, '--wait')
    await admin('mark-processed', '-pid', chain.id, '--cid', chain.steps[2].cid)
    publisher.head = undefined
    await admin('sync', ...flags, '--wait')
    assert.equal(await findable(), 'ad')
  })

  await t.test('while frozen, entries wait; unfreeze takes them in', async () => {
    const { chain, publisher, findable, flags } = await publish('ab')
    publisher.head = chain.steps[0].cid
    await admin('sync', ...flags, '--wait')
    await admin('freeze')
    publisher.head = undefined
    await publisher.announce(daemon)
    await daemon.waiting(chain)
    assert.deepEqual(
      [(await daemon.status()).Frozen, await findable(), (await daemon.provider(chain.id)).FrozenAt],
      [true, 'a', { '/': String(chain.steps[0].cid) }]
    )
    await admin('unfreeze')
    await daemon.agrees(chain)
    assert.equal((await daemon.provider(chain.id)).FrozenAt, null)
  })

  await t.test('rm-provider --block removes the content, and compact its postings', async () => {
    const { chain, publisher, findable, flags } = await publish('ab')
    await admin('sync', ...flags, '--wait')
    assert.equal((await json(daemon, 'admin', 'rm-provider', '--provider', chain.id, '--block=false')).Blocked, false)
    await chain.add('newer', multihashes(`${chain.id} newer`, 1))
    await publisher.announce(daemon)
    await daemon.agrees(chain)
    await admin('rm-provider', '--provider', chain.id, '-b')
    assert.deepEqual([await findable(), await daemon.provider(chain.id)], ['', undefined])
    await publisher.announce(daemon, { expect: 403 })
    assert.match(await admin('compact'), /^Compacted the store from .*B to .*B\n$/)
    const { Store, Entries } = await daemon.status()
    assert.equal(Store.Postings, Entries)
  })

  await t.test('block and allow outlive a restart', async () => {
    const { chain, publisher, findable, flags } = await publish('a')
    await admin('sync', ...flags, '--wait')
    await admin('block', '--peer', chain.id)
    await daemon.restart()
    await publisher.announce(daemon, { expect: 403 })
    assert.equal(await findable(), '')
    await admin('allow', `-p=${chain.id}`)
    await daemon.restart()
    await publisher.announce(daemon)
    assert.equal(await findable(), 'a')
  })

  await t.test('reload-config and SIGHUP apply what they can, and keep the old settings after a fault', async () => {
    const pageStatus = async () => (await ask(daemon.addresses.finder)).status
    writeConfig(daemon.path, { ...daemon.config, find: { webPage: false }, listen: { ...daemon.config.listen, p2p: 'none' } })
    assert.deepEqual(await json(daemon, 'admin', 'reload-config'), { Applied: ['find.webPage'], NeedRestart: ['listen.p2p'] })
    assert.equal(await pageStatus(), 404)

    writeConfig(daemon.path, { find: { webPaeg: true } })
    await refuses(/did you mean "find.webPage"/, daemon, 'admin', 'reload-config')
    daemon.child.process.kill('SIGHUP')
    await until('the fault is logged', () => daemon.child.stderr.includes('stays as it was'))
    assert.equal(await pageStatus(), 404)

    writeConfig(daemon.path, daemon.config)
    daemon.child.process.kill('SIGHUP')
    await until('the page is back', async () => (await pageStatus()) === 200)
  })

  await t.test('the log level can be set as in storetheindex', async () => {
    const [quiet, loud] = await Promise.all([createPeer(), createPeer()])
    for (const [level, { id }] of Object.entries({ error: quiet, info: loud })) {
      await daemon.admin('POST', `/config/log/level?.*=${level}`)
      await daemon.admin('PUT', `/ingest/block/${id}`)
    }
    await until('the second is logged', () => daemon.child.stderr.includes(loud.id))
    assert.ok(!daemon.child.stderr.includes(quiet.id))
  })
})

test('a new node fills itself from another, by import-providers or by --follow', async (t) => {
  const [source, importer, first, second] = await Promise.all([startDaemon(t), startDaemon(t), createChain(), createChain()])
  async function publish(chain) {
    await chain.add('a', multihashes(chain.id, 10))
    await (await startPublisher(t, chain)).announce(source)
    await source.agrees(chain)
  }
  await publish(first)
  assert.match(
    await output(importer, 'admin', 'import-providers', '--from', new URL(source.addresses.finder).host),
    /^Imported 1 of 1 publishers/
  )
  await importer.agrees(first)
  await refuses(/502: cannot list the providers of .*404/, importer, 'admin', 'import-providers', '-f', source.addresses.ingest)

  const follower = await startDaemon(t, { follow: { interval: '50ms' } }, { args: ['--follow', source.addresses.finder] })
  await follower.agrees(first)
  await publish(second)
  await follower.agrees(first, second)
})
