/** What a node tells the indexers that follow it. It keeps nothing for them: all comes from the records that it has anyway. */
import type { Catalog } from '../catalog/catalog.js'
import { readChainPage } from '../catalog/chain/chain-page.js'
import { LOCAL_PUBLISHER } from '../catalog/records/records.js'
import type { Policy } from '../policy/policy.js'
import { MAX_PAGE_LENGTH } from '../protocol/ipni/chain-list.js'
import type { Scope } from '../scope.js'
import type { Chains } from './types.js'
import type { Lookup } from './lookup.js'

/** Changes from this long before `since` are listed again: nodes that share a store see each other's late, and their clocks differ. */
const OVERLAP_MS = 10_000

export function createChains({ resident, recordStore }: Catalog, policy: Policy, lookup: Pick<Lookup, 'shown'>): Chains {
  const isShown = (publisher: string): boolean => publisher !== LOCAL_PUBLISHER && policy.isAllowed(publisher)

  function* described(ids: Iterable<string>, scope: Scope): ReturnType<Chains['changes']>['publishers'] {
    for (const id of ids) {
      const head = resident.chains.get(id)?.head
      const addresses = (resident.publishers.get(id)?.worked ?? []).flatMap(({ address }) => address || [])
      if (head !== undefined && isShown(id)) yield { id, addresses: lookup.shown(addresses, scope), head }
    }
  }

  return {
    async page(publisher, from = resident.chains.get(publisher)?.head) {
      return from !== undefined && isShown(publisher) ? readChainPage(recordStore, publisher, from, MAX_PAGE_LENGTH) : []
    },

    changes(since = Infinity, scope) {
      const time = recordStore.clock.wallTime()
      // `since` is ahead once the clock has been set back.
      const earliest = Math.min(since, time) - OVERLAP_MS
      const changed = new Set<string>()
      for (const claim of resident.claims.values())
        if ((claim.latest?.value.time ?? -Infinity) >= earliest && !policy.refusalReason(claim)) changed.add(claim.publisher)
      return { time, publishers: described(changed, scope) }
    }
  }
}
