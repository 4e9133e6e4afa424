/**
 * What the servers, the metrics and the public API may ask of a running node. Peer IDs are base58,
 * CIDs are strings, times are milliseconds since the epoch. A store that cannot answer rejects with
 * `ERR_STORE_UNAVAILABLE` (try again) or another `ERR_STORE_…` code; it never answers "none".
 */
import type { EventEmitter } from 'node:events'
import type { Admin } from '../admin/types.js'
import type { Chains, Finder } from '../find/types.js'
import type { Ingest, NodeEvents } from '../ingest/types.js'
import type { Snapshots } from '../maintenance/clone/types.js'
import type { Mirror } from '../mirror/types.js'
import type { Diagnosis } from '../status/types.js'

export interface Services {
  finder: Finder
  chains: Chains
  ingest: Ingest
  admin: Admin
  diagnosis: Diagnosis
  snapshots: Snapshots
  mirror: Mirror
  events: EventEmitter<NodeEvents>
}
