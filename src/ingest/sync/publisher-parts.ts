import type { Chain } from '../../catalog/chain/chain.js'
import type { ReportFailure } from '../failures.js'
import type { IngestDependencies } from '../dependencies.js'
import type { PublisherClient } from '../fetch/publisher-client.js'
import type { StateKeeper } from './state-keeper.js'
import type { Tasks } from './tasks.js'

/** The shared parts, and those of one publisher. A task's type names the few that it uses. */
export interface PublisherParts extends IngestDependencies {
  publisher: string
  state: StateKeeper
  chain: Chain
  tasks: Tasks
  client: PublisherClient
  reportFailure: ReportFailure
}
