/** Explains a publisher's and an advertisement's state to a person. */
import type { Catalog } from '../catalog/catalog.js'
import type { Policy } from '../policy/policy.js'
import type { Diagnosis, Problem, PublisherStatus } from './types.js'
import { advertisementReport, chainReport } from './advertisement-report.js'
import { advertisementStatus } from './advertisement-status.js'
import { adviceOnError, adviceOnSkip, FORK_ADVICE, GAP_ADVICE, QUOTA_ADVICE } from './advice.js'
import { exhaustionOf } from './exhaustion.js'
import { providerIds, providerState } from './provider-state.js'
import { failureOf, quotaReason } from './publisher-status.js'
import { refusalOf } from './refusal.js'

export function createDiagnosis(catalog: Catalog, policy: Policy): Diagnosis {
  const { resident } = catalog

  function problems(status: PublisherStatus): Problem[] {
    const { publisher, gaps, skipped, forked, overQuota } = status
    const error = failureOf(status)
    const refusal = refusalOf(resident, policy, publisher)
    const found: Problem[] = refusal ? [refusal] : []
    if (overQuota) found.push({ kind: 'quota', message: quotaReason(overQuota), advice: QUOTA_ADVICE })
    if (error) found.push({ kind: 'error', ...error, advice: adviceOnError(error.code) })
    if (forked) found.push({ kind: 'fork', cid: forked, advice: FORK_ADVICE })
    for (const cid of gaps) found.push({ kind: 'gap', cid, advice: GAP_ADVICE })
    for (const { cid, reason } of skipped) found.push({ kind: 'skipped', cid, message: reason, advice: adviceOnSkip(reason) })
    return found
  }

  return {
    problems,
    exhaustion: () => exhaustionOf(catalog),
    *providerStates() {
      for (const id of providerIds(resident)) {
        const state = providerState(resident, policy, id)
        if (state) yield state
      }
    },
    storedStatus: (cid) => advertisementStatus(catalog, policy, cid),
    refusal: (publisher) => refusalOf(resident, policy, publisher),
    advertisement: (cid) => advertisementReport(catalog, policy, cid),
    chain: (publisher, count, from) => chainReport(catalog, policy, publisher, count, from)
  }
}
