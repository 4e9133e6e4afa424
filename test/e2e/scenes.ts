/** Openings that several of these suites share. */
import { createChain, multihashes } from '../support/chain.js'
import { startPublisher } from '../support/publisher.js'

/** Appends `count` additions, each with a context and multihashes of its own, and gives their steps. */
export async function grow(chain, count, { entries = 3, ...options } = {}) {
  const steps = []
  for (let index = 0; index < count; index++) {
    const context = `context ${chain.steps.length}`
    steps.push(await chain.add(context, multihashes(`${chain.id}/${context}`, entries), options))
  }
  return steps
}

/** A running publisher of a new chain of `count` additions; `publisher.chain` is that chain. */
export async function publisherOf(t, count, { keyType, ...options } = {}) {
  const chain = await createChain({ keyType })
  await grow(chain, count, options)
  return startPublisher(t, chain)
}

/** Announces, and waits until the node has nothing left to do for that publisher. */
export async function synced(node, publisher, options) {
  await publisher.announce(node, options)
  await node.idle(publisher)
}

export const isBlock = ({ kind }) => kind === 'Advertisement' || kind === 'EntryChunk'

/** `[promise, resolve]`, to hold requests with `faults.until`. */
export function gate() {
  let open
  return [new Promise((resolve) => (open = resolve)), open]
}
