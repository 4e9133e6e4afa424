/**
 * What an indexer must answer for a chain, worked out the plain way: oldest first.
 *
 *   const answer = model(chain.steps)
 *   assert.deepEqual(await node.find(multihash), answer(multihash))
 *
 * Several chains' steps may be joined. An answer is a sorted list of `{ provider, addresses, context, metadata }`.
 */
const hex = (bytes) => Buffer.from(bytes).toString('hex')

/** Records `{ provider, addresses, contextId, metadata }` in a form and an order that `deepEqual` can compare and show. */
export function comparable(records) {
  return records
    .map(({ provider, addresses, contextId, metadata }) =>
      JSON.stringify({ provider, addresses, context: Buffer.from(contextId).toString('latin1'), metadata: hex(metadata) })
    )
    .sort()
    .map((text) => JSON.parse(text))
}

export function model(steps) {
  const addresses = new Map()
  const contexts = new Map()
  const extended = new Map()
  for (const step of steps.filter(({ invalid }) => !invalid)) {
    const { provider, contextId, metadata } = step
    const name = `${provider}/${hex(contextId)}`
    if (step.addresses.length > 0) addresses.set(provider, step.addresses)
    if (step.extended && !step.isRm) extended.set(name, step.extended)
    if (step.isRm) contexts.delete(name)
    else if (metadata.length > 0) {
      const held = contexts.get(name)?.held ?? new Set()
      for (const multihash of step.multihashes) held.add(hex(multihash))
      contexts.set(name, { provider, contextId, metadata, held })
    }
  }

  function recordsOf({ provider, contextId, metadata }) {
    const own = contextId.length > 0 ? extended.get(`${provider}/${hex(contextId)}`) : undefined
    const others = [own, own?.override && own.providers.length > 0 ? undefined : extended.get(`${provider}/`)]
      .flatMap((set) => set?.providers ?? [])
      .map((entry) => ({
        provider: entry.id,
        addresses: entry.addresses,
        contextId,
        metadata: entry.metadata.length > 0 ? entry.metadata : metadata
      }))
      .filter((record) => record.addresses.length > 0 && (record.provider !== provider || hex(record.metadata) !== hex(metadata)))
    return [{ provider, addresses: addresses.get(provider) ?? [], contextId, metadata }, ...others]
  }

  return (multihash) => {
    const wanted = hex(multihash)
    return comparable([...contexts.values()].filter(({ held }) => held.has(wanted)).flatMap(recordsOf))
  }
}
