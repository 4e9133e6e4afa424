import type { CID } from 'multiformats/cid'
import type { DamageStatus } from '../store/damage-status.js'

export interface NodeStatus {
  id: string
  frozen: boolean
  /** Why ingest is paused, when it is: a nearly full disk, a store that fails or has no numbers left. */
  paused?: string
  /** Percent of the data folder's file system in use. */
  diskUsage: number
  store: { bytes: number; postings: number; runs: number; merging: boolean; bytesWritten: number }
  p2p: { addresses: string[]; peers: number }
  /** What the store has lost, oldest first, until a week after it was mended. */
  damage: DamageStatus[]
}

/** A command that rejects has changed nothing. */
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
