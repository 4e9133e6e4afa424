import { isLimitRaised } from '../../catalog/contexts/skips.js'
import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import { backlogOf } from '../../status/publisher-status.js'
import type { IngestDependencies } from '../dependencies.js'
import { publisherSettings } from '../settings.js'
import { headDue } from './state.js'

/** When a publisher needs a runner: 0 while its chain has work on record, even work that waits for a retry; else when its head is due. */
export function workDue({ catalog, policy, config }: Pick<IngestDependencies, 'catalog' | 'policy' | 'config'>, publisher: string): number {
  const { resident } = catalog
  const record = resident.publishers.get(publisher)
  const chain = resident.chains.get(publisher)
  if (!record) return Infinity
  if (chain?.sweep || record.retired === 'forgotten') return 0
  if (record.retired || publisher === LOCAL_PUBLISHER || !policy.isAllowed(publisher)) return Infinity
  if (chain && ((chain.trusted ?? false) !== policy.isTrusted(publisher) || isLimitRaised(chain, config().limits))) return 0
  const { pending, retries } = backlogOf(resident, policy, publisher)
  if (record.probes || (!record.suspended && (chain?.walks.length ?? 0) + pending + retries > 0)) return 0
  return headDue(record, publisherSettings(config().ingest, resident, publisher))
}
