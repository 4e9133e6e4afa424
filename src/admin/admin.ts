import type { Catalog } from '../catalog/catalog.js'
import { compact } from '../catalog/garbage/compact.js'
import type { Edit } from '../catalog/records/record-store.js'
import { keys, LOCAL_PUBLISHER } from '../catalog/records/records.js'
import { loadOrCreateAdminToken } from '../config/admin-token.js'
import { IpnidError } from '../errors.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { Policy } from '../policy/policy.js'
import type { Admin, NodeStatus } from './types.js'
import { exhaustionOf } from '../status/exhaustion.js'
import { damageStatus } from '../store/damage-status.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { backUpStore } from '../maintenance/backup.js'
import { Serial } from '../util/serial.js'

interface AdminParts {
  /** The data folder, if the node has one. */
  path?: string
  catalog: Catalog
  policy: Policy
  ingester: Ingester
  status: () => Omit<NodeStatus, 'frozen' | 'store' | 'damage'>
  onPolicy: () => void
  reloadConfig: Admin['reloadConfig']
}

export function createAdmin({ path, catalog, policy, ingester, status, onPolicy, reloadConfig }: AdminParts): Admin {
  const { store, recordStore, resident } = catalog
  const [turns, reloads] = [new Serial(), new Serial()]
  const isFrozen = (): boolean => resident.setting(keys.frozen()) !== undefined

  function commit(edits: Edit[]): void {
    if (edits.length === 0) return
    recordStore.commit('', edits)
    onPolicy()
  }

  /** Changes settings. Resolves to the edits that undo that. */
  function set(...edits: Edit[]): Promise<Edit[]> {
    return turns.run(async () => {
      let undo: Edit[] = []
      try {
        await unlessFaulty(store, () => {
          undo = edits.map(({ key }) => ({ key, value: resident.setting(key) }))
          commit(edits)
          return recordStore.flushed('')
        })
        return undo
      } catch (error) {
        // A commit counts at once, and a store that has failed to write it tries again.
        commit(undo)
        throw error
      }
    })
  }

  return {
    reloadConfig: () => reloads.run(reloadConfig),
    folderToken: async () => (path === undefined ? undefined : loadOrCreateAdminToken(path)),
    backup: (folder) => backUpStore(catalog, folder),

    async status() {
      const stats = await store.stats()
      const { paused = exhaustionOf(catalog), ...rest } = status()
      return { store: stats, frozen: isFrozen(), damage: damageStatus(store), paused, ...rest }
    },

    async setAllowed(peer, allowed) {
      await set({ key: keys.allowed(peer), value: allowed })
    },

    async setFrozen(frozen) {
      if (frozen !== isFrozen()) await set({ key: keys.frozen(), value: frozen ? Date.now() : undefined })
    },

    async compact() {
      await unlessFaulty(store, () => recordStore.durable())
      await compact(catalog, (publisher, work) => ingester.queue.withChain(publisher, work))
    },

    async markProcessed(peer, cid) {
      const publisher = policy.claimsOn(peer).find((claim) => claim.publisher !== LOCAL_PUBLISHER)?.publisher ?? peer
      if (!ingester.publisherStatus(publisher))
        throw new IpnidError('ERR_NOT_FOUND', `${peer} is neither a known provider nor a known publisher`)
      await ingester.submit({ kind: 'mark', publisher, time: Date.now(), cid: cid.toString() })
    },

    async removeProvider(provider, block) {
      const isRegistered = resident.setting(keys.registration(provider)) !== undefined
      if (resident.claimsOfProvider(provider).length === 0 && !isRegistered)
        throw new IpnidError('ERR_NOT_FOUND', `the provider ${provider} is not known`)
      const edits: Edit[] = isRegistered ? [{ key: keys.registration(provider), value: undefined }] : []
      // The block comes first, so that no announce can bring the provider back in between.
      if (block) edits.push({ key: keys.allowed(provider), value: false })
      const undo = await set(...edits)
      try {
        for (const { publisher } of resident.claimsOfProvider(provider))
          await ingester.submit({ kind: 'remove', publisher, time: Date.now(), provider })
      } catch (error) {
        if (resident.claimsOfProvider(provider).length > 0) commit(undo)
        throw error
      }
    }
  }
}
