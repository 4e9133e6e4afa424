/**
 * What the sidecar keeps in the publisher's LevelDB, as JSON. The multihashes are in files: see context-file.ts.
 *
 *   sidecar/time                        milliseconds for which the sidecar has run
 *   sidecar/ports                       the ports last listened on
 *   sidecar/contexts                    how many contexts have been begun
 *   sidecar/context/<number>            a ContextRecord
 *   sidecar/provider/<id>               a ProviderRecord
 *   sidecar/chunk/<cid>/<number>        a ChunkRecord
 *   sidecar/pin/…                       the blocks of Kubo's pins, not JSON: see kubo/pin-lists.ts
 */
import { join } from 'node:path'
import type { Database } from '../chain/database.js'

export const TIME = 'sidecar/time'
export const PORTS = 'sidecar/ports'
export const CONTEXT_COUNT = 'sidecar/contexts'
export const CONTEXTS = 'sidecar/context/'
export const PROVIDERS = 'sidecar/provider/'
export const CHUNKS = 'sidecar/chunk/'

export interface ContextRecord {
  number: number
  provider: string
  /** The length of each of its multihashes. */
  width: number
  /** How many of its entries, from the first, are in the chain. */
  advertised: number
  /** The CRC-32 of those entries. */
  crc?: number
  /** Absent until upgrade.ts has given it a CRC, and its stamps their parity. */
  hasChecks?: true
  /** Set when it was retired for damage: the running time of that. Indexers may have entries of it that the file has lost. */
  damagedAt?: number
  /** Set when it has expired and awaits its removal: the advertisements that hold its remaining entries. */
  successors?: string[]
}

export interface ProviderRecord {
  /** As the provider gave them, or else those chosen for it. */
  addresses: string[]
  /** Of the request that gave them, in milliseconds since the epoch. */
  timestamp: number
  /** The addresses in its newest advertisement. */
  advertised?: string[]
  /** Its pins have been read over its RPC. */
  isFollowed?: true
}

/** The entries from which a chunk is made again. */
export interface ChunkRecord {
  context: number
  width: number
  from: number
  to: number
  next?: string
}

/** Inside the database's folder, so that a copy of the chain is whole. */
export const contextFolder = (db: Database): string => join(db.location, 'provided')

export const contextPath = (db: Database, number: number): string => join(contextFolder(db), String(number))
