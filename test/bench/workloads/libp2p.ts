/** The bulk load from Go's index-provider, served as HTTP over libp2p on TCP. The same publishers feed both indexers. */
import { goMultihash, startGoPublisher } from '../../interop/go.js'
import { BITSWAP } from '../../support/chain.js'
import { findableAt } from '../ingest.js'
import { bulkShape, CHUNK_SIZE, scaled } from '../load/shapes.js'
import { BULK } from './shapes.js'

const ADDRESSES = ['/dns4/provider.invalid/tcp/4001']

export async function libp2p({ scope, options, each }) {
  const { publishers: count, advertisements, entries } = bulkShape(scaled(BULK, options.scale))
  const publishers = []
  while (publishers.length < count) {
    const publisher = await startGoPublisher({ raw: true, chunkSize: CHUNK_SIZE, retrieval: ADDRESSES })
    scope.after(() => publisher.stop())
    publishers.push(publisher)
  }
  await Promise.all(publishers.map((publisher) => publisher.build(publisher.id, advertisements, entries)))

  // We cannot see what Go has served, so both ends of every advertisement are polled; the chunks between are checked after them.
  const [ends, between] = [[], []]
  for (let number = 0; number < advertisements; number++) {
    for (const { id } of publishers) {
      const context = `${id}/${number}`
      const record = { provider: id, addresses: ADDRESSES, contextId: Buffer.from(context), metadata: BITSWAP }
      const probe = (index) => ({ records: [record], multihash: goMultihash(context, index) })
      ends.push(probe(0), probe(entries - 1))
      for (let index = CHUNK_SIZE; index < entries; index += CHUNK_SIZE) between.push(probe(index))
    }
  }

  await each(async (_run, subject, note) => {
    const start = performance.now()
    await Promise.all(publishers.map((publisher) => publisher.announce(`${subject.addresses.ingest}/announce`)))
    const end = await findableAt(subject, [...ends, ...between], start, ends.length)
    note({ ingest: (count * advertisements * entries) / ((end - start) / 1000) })
  })
}
