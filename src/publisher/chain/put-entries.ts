/** `Publisher.put`: writes a caller's multihashes as entry chunks, and then publishes them. */
import { unlessAborted } from '../../util/unless-aborted.js'
import { badArgument, multihashBytes } from '../arguments.js'
import { withPendingSets } from './block-sets.js'
import { EntriesWriter } from './entries-writer.js'
import type { Change, Entry } from '../types.js'
import type { OpenChain } from '../open-chain.js'

export function putEntries(
  stores: OpenChain,
  context: { contextId: Buffer; metadata: Buffer },
  multihashes: Iterable<Entry> | AsyncIterable<Entry>,
  signal: AbortSignal
): Promise<Change> {
  return withPendingSets(async (begin) => {
    const chunks = begin(stores.chain.chunks)
    const writer = new EntriesWriter(chunks)
    let count = 0
    const consume = async (): Promise<void> => {
      for await (const entry of multihashes ?? []) {
        signal.throwIfAborted()
        await writer.add(multihashBytes(entry, count++))
      }
    }
    // The caller's iterable may never yield again, and a stop must not wait for it.
    await unlessAborted(consume(), signal)
    signal.throwIfAborted()
    if (count === 0) throw badArgument('there are no multihashes to put')
    return stores.contextStore.put({ ...context, lists: await writer.finish(), chunks })
  })
}
