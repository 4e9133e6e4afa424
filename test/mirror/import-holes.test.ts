import assert from 'node:assert/strict'
import { rmSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ipnid } from '../cmd/run.js'
import { synced } from '../e2e/scenes.js'
import { createChain, createPeer, HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { faults, startPublisher } from '../support/publisher.js'
import { fileOf, imported, serving, storetheindexMirror, variedPublisher } from './scenes.js'

const importing = (node, ...args) => ipnid({}, 'admin', 'import-mirror', ...args, '--indexer', node.addresses.admin)
const isFound = async (node, step) => (await node.find(step.multihashes[0])).length > 0
const found = (node, steps) => Promise.all(steps.map((step) => isFound(node, step)))
const add = (chain, context, options) => chain.add(context, multihashes(`${chain.id} ${chain.steps.length}`, 3), options)

/** An indexer that lists these providers, and finds nothing unless `finder` does. */
const listing = (t, providers, finder) =>
  serving(t, async (request, response) => {
    if (request.url === '/providers') return response.end(JSON.stringify(providers))
    const answer = finder && (await fetch(finder + request.url))
    response.writeHead(answer?.status ?? 404).end(await answer?.text())
  })

const providerOf = ({ id, address }) => ({ AddrInfo: { ID: id }, Publisher: { ID: id, Addrs: address && [address] } })

/** A chain whose advertisements name their publisher's address. */
async function selfNamed(t) {
  const chain = await createChain()
  const publisher = await startPublisher(t, chain)
  chain.defaults.addresses = [publisher.address]
  return publisher
}

test('content below a hole is held back and the command fails, until --unconfirmed takes it', async (t) => {
  const [chain, node] = [await createChain(), await startNode(t)]
  const steps = [await add(chain, 'removed'), await add(chain, 'old')]
  await chain.remove('removed')
  steps.push(await add(chain, 'new'))
  const folder = storetheindexMirror(chain)
  const { code, stdout, stderr } = await importing(node, folder)
  assert.equal(code, 1)
  assert.match(stdout, /^Imported 1 advertisement /)
  assert.match(stderr, /content of 2 advertisements is held back.*--confirm-with.*--unconfirmed/)
  assert.deepEqual(await found(node, steps), [false, false, true])
  assert.equal((await importing(node, folder, '--unconfirmed')).code, 0)
  assert.deepEqual(await found(node, steps), [true, true, true])
})

test('what was held back comes when its publisher answers', async (t) => {
  const [publisher, node] = [await variedPublisher(t), await startNode(t)]
  assert.equal((await imported(node, storetheindexMirror(publisher.chain))).HeldBack, 6)
  assert.equal(await node.provider(publisher.id), undefined)
  await synced(node, publisher)
  await node.answersAs(publisher.chain)
})

test('a hole above the newest file holds all back, and one below the oldest nothing', async (t) => {
  const [chain, node] = [await createChain(), await startNode(t)]
  const steps = [await add(chain, 'a'), await add(chain, 'b'), await add(chain, 'c')]
  const headless = storetheindexMirror(chain)
  rmSync(join(headless, `${chain.id}.head`))
  const late = storetheindexMirror(chain, (_, index) => index > 0)
  const stale = storetheindexMirror(chain, (_, index) => index !== 1)
  writeFileSync(join(stale, `${chain.id}.head`), String(steps[0].cid))
  await chain.remove('a')
  for (const folder of [headless, stale, storetheindexMirror(chain)]) {
    assert.match((await imported(node, folder)).Error, /--unconfirmed/)
    assert.deepEqual(await found(node, steps), [false, false, false])
  }
  assert.equal((await imported(node, late)).Error, undefined)
  assert.deepEqual(await found(node, steps), [false, true, true])
})

test("one provider's head without a file holds back a chain that ends at another's", async (t) => {
  const [chain, one, other, node] = [await createChain(), await createPeer(), await createPeer(), await startNode(t)]
  const steps = [await add(chain, 'a', { provider: one.id }), await add(chain, 'b', { provider: other.id })]
  await chain.remove('a', { provider: one.id })
  const folder = storetheindexMirror(chain)
  rmSync(join(folder, `${chain.id}.head`))
  writeFileSync(join(folder, `${one.id}.head`), String(chain.head))
  writeFileSync(join(folder, `${other.id}.head`), String(steps[1].cid))
  assert.equal((await imported(node, folder)).HeldBack, 2)
})

test("links order the files before their times do: a chain's start is its oldest part", async (t) => {
  const [chain, node] = [await createChain(), await startNode(t)]
  const first = await add(chain, 'removed')
  const hole = await chain.update('other', HTTP)
  await chain.remove('removed')
  const head = await chain.update('other', Uint8Array.of(1))
  const folder = storetheindexMirror(chain, (step) => step !== hole && step !== head)
  utimesSync(fileOf(folder, first), 2e9, 2e9)
  await imported(node, folder, undefined, true)
  assert.equal(await isFound(node, first), false)
})

for (const [kind, head] of Object.entries({ a: undefined, no: null })) {
  test(`a publisher with ${kind} signed head fills the holes, at the address that the old indexer has`, async (t) => {
    const [publisher, node] = [await variedPublisher(t), await startNode(t)]
    const { chain } = publisher
    publisher.head = head
    publisher.fail('Advertisement', faults.status(503), 1)
    const { code, stdout, stderr } = await importing(
      node,
      storetheindexMirror(chain),
      '--confirm-with',
      await listing(t, [providerOf(publisher)])
    )
    assert.deepEqual([code, stderr], [0, ''])
    assert.match(stdout, /the mirror lacks them: 4/)
    await node.answersAs(chain)
    assert.deepEqual([publisher.count('Advertisement'), publisher.count('EntryChunk')], [5, 0])
  })
}

test("a whole mirror is brought up to its publisher's newer head, at an advertised address that the node may dial", async (t) => {
  const publisher = await selfNamed(t)
  const { chain } = publisher
  await add(chain, 'removed')
  await add(chain, 'kept')
  const folder = storetheindexMirror(chain)
  await chain.remove('removed')
  await add(chain, 'new')

  await imported(await startNode(t), folder)
  assert.deepEqual(publisher.requests, [])

  const node = await startNode(t, { policy: { dialPrivate: true } })
  const { Filled, Error: error } = await imported(node, folder)
  assert.deepEqual([Filled, error], [2, undefined])
  await node.answersAs(chain)
  assert.equal(publisher.count('EntryChunk'), 1)
})

test("a publisher's newer head that it does not link down to the mirror holds that back", async (t) => {
  const [publisher, node] = [await selfNamed(t), await startNode(t, { policy: { dialPrivate: true } })]
  const { chain } = publisher
  const steps = [await add(chain, 'removed')]
  const folder = storetheindexMirror(chain)
  publisher.fail((await chain.remove('removed')).cid, faults.status(404))
  steps.push(await add(chain, 'new'))
  assert.equal((await imported(node, folder)).HeldBack, 1)
  assert.deepEqual(await found(node, steps), [false, true])
  await imported(node, folder, undefined, true)
  assert.deepEqual(await found(node, steps), [true, true])
})

test("a publisher's newer head whose own advertisement is not served holds the mirror back", async (t) => {
  const [publisher, node] = [await selfNamed(t), await startNode(t, { policy: { dialPrivate: true } })]
  await add(publisher.chain, 'removed')
  const folder = storetheindexMirror(publisher.chain)
  publisher.fail((await publisher.chain.remove('removed')).cid, faults.status(404))
  assert.equal((await imported(node, folder)).HeldBack, 1)
})

test("the old indexer's word ranks below what the publisher has said since, and its newer head is a hole", async (t) => {
  const [publisher, old] = [await startPublisher(t, await createChain()), await startNode(t)]
  const { chain } = publisher
  for (const context of ['removed', 'updated', 'removed since']) await add(chain, context)
  const folder = storetheindexMirror(chain)
  const removal = await chain.remove('removed')
  await synced(old, publisher)
  publisher.fail(removal.cid, faults.status(404))
  const before = await startNode(t)
  await publisher.close()
  assert.equal((await imported(before, folder, old.addresses.finder)).Removed, 1)
  await before.answersAs(chain)

  await publisher.listen()
  await chain.update('updated', HTTP)
  await chain.remove('removed since')
  const node = await startNode(t)
  assert.equal((await imported(node, folder, old.addresses.finder)).Error, undefined)
  await node.answersAs(chain)
})

test('an old indexer that finds nothing, or does not list the provider, denies nothing', async (t) => {
  const [publisher, other, old, node] = [await variedPublisher(t), await variedPublisher(t), await startNode(t), await startNode(t)]
  const { chain } = publisher
  const folder = storetheindexMirror(chain)
  await synced(old, publisher)
  await publisher.close()
  const dhstore = await listing(t, [providerOf(chain)])
  const { code, stdout, stderr } = await importing(node, folder, '--confirm-with', dhstore, '--json')
  assert.deepEqual([code, JSON.parse(stdout).Removed, JSON.parse(stdout).HeldBack], [1, 0, 6])
  assert.match(stderr, /finds nothing of this mirror.*dhstore.*--unconfirmed/)
  const hiding = await imported(node, folder, await listing(t, [providerOf(other.chain)], old.addresses.finder))
  assert.deepEqual([hiding.Removed, hiding.Advertisements], [0, 0])
  assert.match(hiding.Error, /lists none of the mirror's providers/)

  assert.equal((await imported(node, folder, old.addresses.finder)).Error, undefined)
  await node.answersAs(chain)
  assert.equal((await imported(await startNode(t), folder, dhstore, true)).Advertisements, 6)
})
