import { type Catalog, caughtUp } from '../catalog/catalog.js'
import { outranks, type Ranked, standing } from '../catalog/position.js'
import { keys, valueKey } from '../catalog/records.js'
import { view } from '../protocol/bytes.js'
import type { Policy } from '../policy/policy.js'
import type { Finder, ProviderInfo } from './types.js'
import { secondDigest } from '../store/alias.js'
import { StoreError } from '../store/store.js'
import type { Lookup } from './lookup.js'
import { providerInfo } from './provider-info.js'

export function createFinder(catalog: Catalog, policy: Policy, lookup: Lookup): Finder {
  const { directory, recordStore, store } = catalog

  const withShown = <T extends { addresses: readonly string[] }>(peer: T): T => ({ ...peer, addresses: lookup.shown(peer.addresses) })

  async function shownInfo(id: string): Promise<ProviderInfo | undefined> {
    const info = await providerInfo(catalog, policy, id)
    if (!info) return undefined
    const shown = withShown(info)
    if (info.publisher) shown.publisher = withShown(info.publisher)
    if (info.extended) {
      const contexts = info.extended.contexts.map((context) => ({ ...context, providers: context.providers.map(withShown) }))
      shown.extended = { chain: info.extended.chain.map(withShown), contexts }
    }
    return shown
  }

  return {
    find: (multihash) => lookup.find(multihash),

    async unhash(digest) {
      const original = (await store.postings.aliased(digest)).find((multihash) => secondDigest(multihash).equals(digest))
      if (original || directory.setting(keys.aliased())) return original
      throw new StoreError('ERR_STORE_UNAVAILABLE', 'what was indexed before reader privacy was turned on is still being hashed')
    },

    async contextByValueKeyHash(hash) {
      await caughtUp(catalog)
      const name = view(hash).toString('base64url')
      const found = []
      for await (const [id, context] of recordStore.rows(keys.context(name, 0))) {
        const claim = directory.claims.get(Number(id))
        const metadata =
          claim && !claim.hidden && !policy.objection(claim) ? standing(context.metadata, directory.floorOf(claim)) : undefined
        if (claim && metadata && outranks((context.metadata as Ranked<string>).position, context.removal))
          found.push({ claim, context, metadata })
      }
      const best = found.sort((a, b) => policy.compare(a.claim, b.claim)).at(0)
      return best && { valueKey: valueKey(best.claim.provider, best.context.contextId), metadata: Buffer.from(best.metadata, 'base64') }
    },

    async providers() {
      await caughtUp(catalog)
      const infos: ProviderInfo[] = []
      for (const id of new Set([...directory.byProvider.keys(), ...directory.registeredPeers()])) {
        const info = await shownInfo(id)
        if (info) infos.push(info)
      }
      return infos
    },

    async provider(id) {
      if (directory.claimsOfProvider(id).some(({ contextual }) => contextual)) await caughtUp(catalog)
      return shownInfo(id)
    },

    peerAddresses(id) {
      if (!policy.isAllowed(id)) return undefined
      const claim = policy.claimsOn(id).find(({ hidden }) => !hidden)
      if (claim || directory.setting(keys.registration(id))) return lookup.shown(policy.addressesOf(id, claim))
      for (const each of directory.claims.values()) {
        const entry = standing(each.extended, directory.floorOf(each))?.providers.find((provider) => provider.id === id)
        if (entry && !each.hidden && !policy.objection(each)) return lookup.shown(entry.addresses)
      }
      return undefined
    },

    entryCount() {
      let count = 0
      for (const claim of directory.claims.values()) if (!policy.objection(claim)) count += directory.entriesOf(claim)
      return count
    }
  }
}
