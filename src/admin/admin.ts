import type { Catalog } from '../catalog/catalog.js'
import { type Key, keys, LOCAL_PUBLISHER } from '../catalog/records.js'
import { IpnidError } from '../errors.js'
import type { Ingester } from '../ingest/ingester.js'
import type { Policy } from '../policy/policy.js'
import type { Admin, NodeStatus } from './types.js'
import { damageStatus } from '../store/damage-status.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { backUpStore } from '../maintenance/backup.js'

interface AdminParts {
  catalog: Catalog
  policy: Policy
  ingester: Ingester
  status: () => Omit<NodeStatus, 'frozen' | 'store' | 'damage'>
  onPolicy: () => void
  reloadConfig: Admin['reloadConfig']
}

export function createAdmin({ catalog, policy, ingester, status, onPolicy, reloadConfig }: AdminParts): Admin {
  const { store, recordStore, directory } = catalog
  const isFrozen = (): boolean => directory.setting(keys.frozen()) !== undefined

  function set<T>(key: Key<T>, value: T | undefined): Promise<void> {
    return unlessFaulty(store, () => {
      recordStore.commit('', [{ key, value }])
      onPolicy()
      return recordStore.flushed('')
    })
  }

  return {
    reloadConfig,
    status: async () => ({ store: await store.stats(), frozen: isFrozen(), damage: damageStatus(store), ...status() }),
    setAllowed: (peer, allowed) => set(keys.allowed(peer), allowed),
    setFrozen: async (frozen) => (frozen === isFrozen() ? undefined : set(keys.frozen(), frozen ? Date.now() : undefined)),
    backup: (folder) => backUpStore(catalog, folder),

    async compact() {
      await unlessFaulty(store, () => recordStore.durable())
      await store.postings.compact()
    },

    async markProcessed(peer, cid) {
      const publisher = policy.claimsOn(peer).find((claim) => claim.publisher !== LOCAL_PUBLISHER)?.publisher ?? peer
      if (!ingester.publisherStatus(publisher))
        throw new IpnidError('ERR_NOT_FOUND', `${peer} is neither a known provider nor a known publisher`)
      await ingester.submit({ kind: 'mark', publisher, time: Date.now(), cid: cid.toString() })
    },

    async removeProvider(provider) {
      const claims = directory.claimsOfProvider(provider)
      const isRegistered = directory.setting(keys.registration(provider)) !== undefined
      if (claims.length === 0 && !isRegistered) throw new IpnidError('ERR_NOT_FOUND', `the provider ${provider} is not known`)
      if (isRegistered) await set(keys.registration(provider), undefined)
      for (const { publisher } of claims) await ingester.submit({ kind: 'remove', publisher, time: Date.now(), provider })
    }
  }
}
