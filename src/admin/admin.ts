import type { CID } from 'multiformats/cid'
import type { Catalog } from '../catalog/catalog.js'
import { compact } from '../catalog/garbage/compact.js'
import type { Edit } from '../catalog/records/record-store.js'
import { type ClaimRecord, type Key, keyOf, keys, LOCAL_PUBLISHER } from '../catalog/records/records.js'
import type { Command } from '../catalog/records/sync-records.js'
import { loadOrCreateAdminToken } from '../config/admin-token.js'
import type { Overrides } from '../config/overrides.js'
import type { Config } from '../config/schema.js'
import { IpnidError } from '../errors.js'
import type { Moderation } from '../ingest/follow/moderation-feed.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { Policy } from '../policy/policy.js'
import { exhaustionOf } from '../status/exhaustion.js'
import type { Damage, StoreStats } from '../store/store.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { backUpStore } from '../maintenance/backup.js'
import { Serial } from '../util/serial.js'
import { commandsFromSource, decisionEdits, moderationOf, settingsFromSource } from './moderation.js'
import type { Readiness } from './readiness.js'

const COMMANDS_AT_ONCE = 32

/** When a node's last backup was finished. A second node that is made from a copy of the store has had none. */
const backedUp = (node: string): Key<number> => keyOf('settings', '', `backup/${node}`)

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
  lastBackup?: number
}

/** An operator's commands. One that rejects has changed nothing. */
export interface Admin {
  readiness: Pick<Readiness, 'whyNot' | 'sources'>
  status(): Promise<NodeStatus>
  /** The token in the data folder, which is made at the first call. Undefined for a node without a folder. */
  folderToken(): Promise<string | undefined>
  /** Stored, and so kept over a restart; it outranks the configuration's policy. */
  setAllowed(peer: string, allowed: boolean): Promise<void>
  /** Takes a provider's or a publisher's ID. Rejects with `ERR_NOT_FOUND`. */
  markProcessed(peer: string, cid: CID): Promise<void>
  /** It is out until a newer advertisement names it, and with `block` for good. Rejects with `ERR_NOT_FOUND`. */
  removeProvider(provider: string, block?: boolean): Promise<void>
  /** Removes all that a publisher has said, of whichever provider. `block` blocks the publisher alone. Resolves to those providers. Rejects with `ERR_NOT_FOUND`. */
  removePublisher(publisher: string, block?: boolean): Promise<string[]>
  /** The live entries of each publisher that has a claim which counts. */
  entriesByPublisher(): Map<string, number>
  /** What is allowed, blocked and removed. */
  moderation(): Moderation
  /** Takes over the `moderation` of this replica's source. If it rejects, it may have taken a part. */
  replicate(moderation: Moderation): Promise<void>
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
  readiness: Readiness
  config: () => Config
  status: () => Omit<NodeStatus, 'frozen' | 'store' | 'damage' | 'lastBackup'>
  onPolicy: () => void
  overrides: Overrides
  reloadConfig: Admin['reloadConfig']
}

export function createAdmin(dependencies: Dependencies): Admin {
  const { path, catalog, policy, ingester, readiness, config, status, onPolicy, overrides, reloadConfig } = dependencies
  const { store, recordStore, resident } = catalog
  const turns = new Serial()
  const isFrozen = (): boolean => resident.setting(keys.frozen()) !== undefined

  function commit(edits: Edit[]): void {
    if (edits.length === 0) return
    recordStore.commit('', edits)
    onPolicy()
  }

  /** Changes settings. Resolves to the edits that undo that. */
  function set(edits: Edit[]): Promise<Edit[]> {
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

  /** Deletes the peer's registration, and blocks it first if asked, so that no announce can bring it back while `commands` are taken. */
  async function remove(peer: string, block: boolean | undefined, commands: () => Command[], remains: () => boolean): Promise<void> {
    const edits: Edit[] = resident.setting(keys.registration(peer)) ? [{ key: keys.registration(peer), value: undefined }] : []
    const undo = await set(block ? [...edits, ...decisionEdits(peer, false, Date.now())] : edits)
    try {
      for (const command of commands()) await ingester.submit(command)
    } catch (error) {
      if (remains()) commit(undo)
      throw error
    }
  }

  return {
    readiness,
    reloadConfig,
    moderation: () => moderationOf(catalog, config().policy),
    folderToken: async () => (path === undefined ? undefined : loadOrCreateAdminToken(path)),

    entriesByPublisher() {
      const entries = new Map<string, number>()
      for (const claim of resident.claims.values())
        if (!policy.refusalReason(claim)) entries.set(claim.publisher, (entries.get(claim.publisher) ?? 0) + resident.entriesOf(claim))
      return entries
    },

    async backup(folder) {
      await backUpStore(catalog, folder, overrides)
      recordStore.commit('', [{ key: backedUp(status().id), value: Date.now() }])
    },

    async status() {
      const stats = await store.stats()
      const { paused = exhaustionOf(catalog), ...rest } = status()
      const lastBackup = resident.setting(backedUp(rest.id))
      return { lastBackup, store: stats, frozen: isFrozen(), damage: store.damage?.list() ?? [], paused, ...rest }
    },

    async setAllowed(peer, allowed) {
      await set(decisionEdits(peer, allowed, Date.now()))
    },

    async setFrozen(frozen) {
      if (frozen !== isFrozen()) await set([{ key: keys.frozen(), value: frozen ? Date.now() : undefined }])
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
      const claims = (): readonly ClaimRecord[] => resident.claimsOfProvider(provider)
      if (claims().length === 0 && !resident.setting(keys.registration(provider)))
        throw new IpnidError('ERR_NOT_FOUND', `the provider ${provider} is not known`)
      const commands = (): Command[] => claims().map(({ publisher }) => ({ kind: 'remove', publisher, time: Date.now(), provider }))
      await remove(provider, block, commands, () => claims().length > 0)
    },

    async removePublisher(publisher, block) {
      const providers = (): string[] => [...new Set(resident.claimsOfPublisher(publisher).map(({ provider }) => provider))]
      if (!resident.publishers.has(publisher)) throw new IpnidError('ERR_NOT_FOUND', `the publisher ${publisher} is not known`)
      const removed = providers()
      const commands = (): Command[] => [{ kind: 'purge', publisher, time: Date.now() }]
      await remove(publisher, block, commands, () => removed.length === 0 || providers().length > 0)
      return removed
    },

    async replicate(moderation) {
      const edits = settingsFromSource(catalog, moderation)
      if (edits.length > 0) await set(edits)
      for (const commands = commandsFromSource(catalog, moderation); commands.length > 0;)
        await Promise.all(commands.splice(0, COMMANDS_AT_ONCE).map((command) => ingester.submit(command)))
    }
  }
}
