/** `ipnid admin sync` on chains that have a gap, a fork or a head that lags. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { grow, publisherOf, synced } from '../e2e/scenes.js'
import { startDaemon } from '../support/daemon.js'
import { faults } from '../support/publisher.js'
import { ipnid, json, output, refuses } from './run.js'

test('ipnid admin sync', { concurrency: true }, async (t) => {
  // At the default backoff a prune takes longer than a sync may stand still.
  const daemon = await startDaemon(t, { ingest: { retryFirst: undefined, retryMax: undefined } })
  const command = ({ id, address }, ...flags) => ['admin', 'sync', '--pubid', id, '--addr', address, '--wait', ...flags]
  const found = (steps) => Promise.all(steps.map(async ({ multihashes }) => (await daemon.find(multihashes[0])).length))

  /** The notes of a sync that must succeed. */
  async function sync(publisher, ...flags) {
    const { code, stderr } = await ipnid(daemon, ...command(publisher, ...flags))
    assert.equal(code, 0, stderr)
    return stderr
  }

  await Promise.all([
    t.test('--resync keeps what lies beyond a gap, and --prune drops it until it is served again', async () => {
      const publisher = await publisherOf(t, 4)
      const { steps } = publisher.chain
      await synced(daemon, publisher)
      const heal = publisher.fail(steps[1].cid, faults.status(404))
      await sync(publisher, '--resync')
      assert.deepEqual(await found(steps), [1, 1, 1, 1])

      await refuses(/400: .*takes no depth/, daemon, ...command(publisher, '--prune', '--depth', 2))
      assert.match(await sync(publisher, '--prune'), new RegExp(`gap at ${steps[1].cid}`))
      assert.deepEqual(await found(steps), [0, 0, 1, 1])
      heal()
      await sync(publisher)
      await daemon.agrees(publisher.chain)
    }),

    t.test('--depth leaves a gap, which --resync fills', async () => {
      const publisher = await publisherOf(t, 3)
      assert.match(await sync(publisher, '--depth', 1), new RegExp(`gap at ${publisher.chain.steps[1].cid}.*--depth`))
      assert.equal(await sync(publisher, '--resync'), '')
      await daemon.answersAs(publisher.chain)
    }),

    t.test('a fork is told of, and both branches answer until --resync', async () => {
      const publisher = await publisherOf(t, 2)
      const { chain } = publisher
      const fork = chain.head
      await chain.remove('context 0')
      const abandoned = await grow(chain, 1)
      await synced(daemon, publisher)
      chain.steps.splice(2)
      await grow(chain, 1)

      assert.match(await sync(publisher), new RegExp(`forked at ${fork}.*--resync`))
      assert.match(await output(daemon, 'admin', 'status', '--pubid', chain.id), new RegExp(`^Forked at: ${fork}$`, 'm'))
      assert.deepEqual(await found([...chain.steps, ...abandoned]), [1, 1, 1, 1])
      assert.equal((await json(daemon, ...command(publisher, '--resync'))).Forked, undefined)
      assert.deepEqual(await found([...chain.steps, ...abandoned]), [1, 1, 1, 0])
    }),

    t.test('--wait does not take a head that lags an announce for a stuck sync', async () => {
      const publisher = await publisherOf(t, 2)
      const [served, announced] = publisher.chain.steps
      publisher.head = served.cid
      await publisher.announce(daemon, { cid: announced.cid })
      assert.match(await sync(publisher), /signed head has not reached/)
      assert.deepEqual(await found([served, announced]), [1, 0])
    })
  ])
})
