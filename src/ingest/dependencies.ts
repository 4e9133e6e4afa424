import type { Catalog } from '../catalog/catalog.js'
import type { Config } from '../config/schema.js'
import type { Logger } from '../log.js'
import type { Policy } from '../policy/policy.js'
import type { Clock } from '../util/clock.js'
import type { Backpressure } from './entries/backpressure.js'
import type { SharedFetches } from './entries/shared-fetches.js'
import type { ChainLists, Fetcher } from './fetch/fetcher.js'
import type { Polls } from './head/polls.js'
import type { Ownership } from './sync/ownership.js'
import type { NodeEvents } from './types.js'

/** What the work on every publisher shares. */
export interface IngestDependencies {
  catalog: Catalog
  policy: Policy
  ownership: Ownership
  fetcher: Fetcher
  lists: ChainLists
  clock: Clock
  backpressure: Backpressure
  /** Absent with a store that cannot share postings. */
  sharedFetches?: SharedFetches
  polls: Polls
  emit: <Name extends keyof NodeEvents>(name: Name, event: NodeEvents[Name][0]) => void
  logger: Logger
  config: () => Config
  /** What the node as a whole must not do now: a freeze holds entries, a full disk everything. */
  held: () => 'entries' | 'all' | undefined
}
