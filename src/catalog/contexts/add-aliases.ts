import { aliasesOf } from '../../store/alias.js'
import type { Catalog } from '../catalog.js'
import { keys } from '../records/records.js'

/** Numbers whose aliases may be on their way into the store. */
const MAX_UNSETTLED = 50_000

/** Gives every stored posting its alias, for reader privacy. Nothing else may add postings on this node meanwhile. */
export async function addAliases({ store: { postings }, recordStore }: Catalog, signal: AbortSignal): Promise<void> {
  const unsettled = new Set<number>()
  const settle = async (): Promise<void> => {
    const numbers = [...unsettled]
    unsettled.clear()
    await Promise.all(numbers.map((number) => postings.settle(number)))
  }
  try {
    for await (const { number, multihashes } of postings.all()) {
      signal.throwIfAborted()
      unsettled.add(number)
      await postings.add(number, aliasesOf(multihashes), true)
      if (unsettled.size > MAX_UNSETTLED) await settle()
    }
  } finally {
    await settle()
  }
  recordStore.commit('', [{ key: keys.aliased(), value: true }])
}
