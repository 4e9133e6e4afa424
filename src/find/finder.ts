import { type Catalog, caughtUp } from '../catalog/catalog.js'
import { outranks, type Ranked, valueAboveFloor } from '../catalog/chain/position.js'
import { keys, valueKey } from '../catalog/records/records.js'
import { view } from '../protocol/bytes.js'
import type { Policy } from '../policy/policy.js'
import type { Scope } from '../scope.js'
import { providerIds } from '../status/provider-state.js'
import type { Finder, ProviderInfo } from './types.js'
import { secondDigest } from '../store/alias.js'
import { StoreError } from '../store/store.js'
import { Slices } from '../util/slices.js'
import type { Lookup } from './lookup.js'
import { findPeer } from './peers.js'
import { providerInfo } from './provider-info.js'

export function createFinder(catalog: Catalog, policy: Policy, lookup: Lookup): Finder {
  const { resident, recordStore, store } = catalog

  async function* shownInfos(scope: Scope | undefined): AsyncIterable<ProviderInfo> {
    const slices = new Slices()
    for (const id of providerIds(resident)) {
      const info = await providerInfo(lookup, id, scope)
      if (info) yield info
      // The consumer pauses between providers, but gets no turn during a run of blocked ones.
      else if (slices.isOver) await slices.next()
    }
  }

  return {
    find: lookup.find.bind(lookup),

    async unhash(digest) {
      const original = (await store.postings.aliased(digest)).find((multihash) => secondDigest(multihash).equals(digest))
      if (original || resident.setting(keys.aliased())) return original
      throw new StoreError(
        'ERR_STORE_UNAVAILABLE',
        'what was indexed without reader privacy is not hashed yet; in a cluster, every node that ingests needs find.readerPrivacy'
      )
    },

    async contextByValueKeyHash(hash) {
      await caughtUp(catalog)
      const name = view(hash).toString('base64url')
      const found = []
      for await (const [id, context] of recordStore.rows(keys.context(name, 0))) {
        const claim = resident.claims.get(Number(id))
        const metadata = claim && policy.isShown(claim) ? valueAboveFloor(context.metadata, resident.floorOf(claim)) : undefined
        if (claim && metadata && outranks((context.metadata as Ranked<string>).position, context.removal))
          found.push({ claim, context, metadata })
      }
      const best = found.sort((a, b) => policy.compare(a.claim, b.claim)).at(0)
      return best && { valueKey: valueKey(best.claim.provider, best.context.contextId), metadata: Buffer.from(best.metadata, 'base64') }
    },

    async providers(scope) {
      await caughtUp(catalog)
      return shownInfos(scope)
    },

    async provider(id, scope) {
      if (resident.claimsOfProvider(id).some(({ contextual }) => contextual)) await caughtUp(catalog)
      return providerInfo(lookup, id, scope)
    },

    peer: (id, scope) => findPeer(lookup, id, scope),

    entryCount() {
      let count = 0
      for (const claim of resident.claims.values()) if (!policy.refusalReason(claim)) count += resident.entriesOf(claim)
      return count
    }
  }
}
