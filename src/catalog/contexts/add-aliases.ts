import { aliasesOf } from '../../store/alias.js'
import { type Catalog, caughtUp } from '../catalog.js'
import { keys } from '../records/records.js'

/** Numbers whose aliases may be on their way into the store. */
const MAX_UNSETTLED = 50_000

/** For when postings are stored without their aliases. A private lookup that finds nothing then fails, until `addAliases` has run. */
export async function distrustAliases(catalog: Catalog): Promise<void> {
  if (!catalog.resident.setting(keys.aliased())) return
  catalog.recordStore.commit('', [{ key: keys.aliased(), value: undefined }])
  await caughtUp(catalog)
}

/**
 * Gives every stored posting its alias, for reader privacy. Nothing else may add postings on this node meanwhile. It gives up once
 * `areOmitted` says that another node stores postings without them.
 */
export async function addAliases(
  { store: { postings }, recordStore }: Catalog,
  areOmitted: () => boolean,
  signal: AbortSignal
): Promise<void> {
  const unsettled = new Set<number>()
  const settle = async (): Promise<void> => {
    const numbers = [...unsettled]
    unsettled.clear()
    await Promise.all(numbers.map((number) => postings.settle(number)))
  }
  try {
    for await (const { number, multihashes } of postings.all()) {
      signal.throwIfAborted()
      if (areOmitted()) return
      unsettled.add(number)
      await postings.add(number, aliasesOf(multihashes), true)
      if (unsettled.size > MAX_UNSETTLED) await settle()
    }
  } finally {
    await settle()
  }
  recordStore.commit('', [{ key: keys.aliased(), value: true }])
}
