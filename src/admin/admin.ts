import type { CID } from 'multiformats/cid'
import type { Catalog } from '../catalog/catalog.js'
import { compact } from '../catalog/garbage/compact.js'
import type { Edit } from '../catalog/records/record-store.js'
import { keys, LOCAL_PUBLISHER } from '../catalog/records/records.js'
import { loadOrCreateAdminToken } from '../config/admin-token.js'
import { IpnidError } from '../errors.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { Policy } from '../policy/policy.js'
import { exhaustionOf } from '../status/exhaustion.js'
import type { Damage, StoreStats } from '../store/store.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { backUpStore } from '../maintenance/backup.js'
import { Serial } from '../util/serial.js'

export interface NodeStatus {
  id: string
  frozen: boolean
  /** Why ingest is paused, when it is: a nearly full disk, a store that fails or has no numbers left. */
  paused?: string
  /** Percent of the data folder's file system in use. */
  diskUsage: number
  store: StoreStats
  p2p: { addresses: string[]; peers: number }
  /** What the store has lost, oldest first, until a week after it was mended. */
  damage: readonly Damage[]
}

/** An operator's commands. One that rejects has changed nothing. */
export interface Admin {
  status(): Promise<NodeStatus>
  /** The token in the data folder, which is made at the first call. Undefined for a node without a folder. */
  folderToken(): Promise<string | undefined>
  /** Stored, and so kept over a restart; it outranks the configuration's policy. */
  setAllowed(peer: string, allowed: boolean): Promise<void>
  /** Takes a provider's or a publisher's ID. Rejects with `ERR_NOT_FOUND`. */
  markProcessed(peer: string, cid: CID): Promise<void>
  /** With `block` it also cannot come back. Rejects with `ERR_NOT_FOUND`. */
  removeProvider(provider: string, block?: boolean): Promise<void>
  /** While frozen, chains are followed for updates and removals, and entries wait. */
  setFrozen(frozen: boolean): Promise<void>
  /** Merges everything and drops what is dead; resolves when done. */
  compact(): Promise<void>
  /** Writes a consistent copy of the node into an empty folder. Rejects with `ERR_BACKUP`. */
  backup(folder: string): Promise<void>
  /** Reads the configuration again; lists the changed keys that took effect and those that need a restart. */
  reloadConfig(): Promise<{ applied: string[]; needRestart: string[] }>
}

interface Dependencies {
  /** The data folder, if the node has one. */
  path?: string
  catalog: Catalog
  policy: Policy
  ingester: Ingester
  status: () => Omit<NodeStatus, 'frozen' | 'store' | 'damage'>
  onPolicy: () => void
  reloadConfig: Admin['reloadConfig']
}

export function createAdmin({ path, catalog, policy, ingester, status, onPolicy, reloadConfig }: Dependencies): Admin {
  const { store, recordStore, resident } = catalog
  const turns = new Serial()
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
        // The commit is already in force, and the store would go on trying to write it.
        commit(undo)
        throw error
      }
    })
  }

  return {
    reloadConfig,
    folderToken: async () => (path === undefined ? undefined : loadOrCreateAdminToken(path)),
    backup: (folder) => backUpStore(catalog, folder),

    async status() {
      const stats = await store.stats()
      const { paused = exhaustionOf(catalog), ...rest } = status()
      return { store: stats, frozen: isFrozen(), damage: store.damage?.list() ?? [], paused, ...rest }
    },

    async setAllowed(peer, allowed) {
      await set({ key: keys.allowed(peer), value: allowed })
    },

    async setFrozen(frozen) {
      if (frozen !== isFrozen()) await set({ key: keys.frozen(), value: frozen ? Date.now() : undefined })
    },

    async compact() {
      await unlessFaulty(store, () => recordStore.durable())
      await compact(catalog, (publisher, work) => ingester.runners.withChain(publisher, work))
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
