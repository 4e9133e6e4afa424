import assert from 'node:assert/strict'
import { test } from 'node:test'
import { startNode } from '../support/node.js'
import { without } from '../support/tools.js'
import { goFind, goMultihash, goProviders } from './go.js'
import { goProvider } from './provider.js'

test("index-provider's extended providers: add, override, replace and clear, at both levels", { skip: without('go') }, async (t) => {
  const node = await startNode(t)
  const publisher = await goProvider(t, node, 'when told')
  const names = new Map([[publisher.id, 'main']])
  const entry = (name, fields = {}) => ({ name, addresses: [`/dns/${name}.invalid/https`], metadata: Buffer.from(name), ...fields })
  const others = (providers) => (providers ?? []).map(({ ID }) => names.get(ID)).filter((name) => name !== 'main')
  const find = () =>
    goFind(
      node.addresses.finder,
      ['one', 'two'].map((context) => goMultihash(context, 0))
    )

  async function extend(set, one, two, listed) {
    const { ids } = await publisher.extend(set)
    for (const [name, id] of Object.entries(ids)) names.set(id, name)
    await node.indexed(await publisher.announce(node.addresses.ingest))
    assert.deepEqual(
      (await find()).map((results) => results.map(({ Provider }) => names.get(Provider.ID)).join(' ')),
      [one, two]
    )
    const { Providers, Contextual } = (await goProviders(node.addresses.finder, publisher.id)).ExtendedProviders ?? {}
    assert.deepEqual({ chain: others(Providers), one: others(Contextual?.[0]?.Providers) }, listed)
  }

  for (const context of ['one', 'two']) await publisher.put(context, 1)
  await node.indexed(await publisher.announce(node.addresses.ingest))
  await extend({ providers: [entry('a')] }, 'main a', 'main a', { chain: ['a'], one: [] })
  await extend({ context: 'one', providers: [entry('b', { metadata: undefined })] }, 'main b a', 'main a', { chain: ['a'], one: ['b'] })
  const [[main, b, a]] = await find()
  assert.deepEqual(
    [b.Metadata, a.Metadata, a.ContextID, a.Provider.Addrs],
    [main.Metadata, btoa('a'), btoa('one'), ['/dns/a.invalid/https']]
  )

  await extend({ context: 'one', override: true, providers: [entry('c')] }, 'main c', 'main a', { chain: ['a'], one: ['c'] })
  await extend({ providers: [entry('forged', { forged: true }), entry('d')] }, 'main c', 'main d', { chain: ['d'], one: ['c'] })
  await node.restart()
  await extend({ context: 'one', providers: [] }, 'main d', 'main d', { chain: ['d'], one: [] })
  await extend({ providers: [] }, 'main', 'main', { chain: [], one: [] })
})
