/** Explains a publisher's and an advertisement's state to a person. */
import type { Catalog } from '../catalog/catalog.js'
import { keys } from '../catalog/records/records.js'
import type { Policy } from '../policy/policy.js'
import type { AdvertisementReport, Diagnosis, Problem, PublisherStatus } from './types.js'
import { advertisementStatus } from './advertisement-status.js'
import { adviceOnError, adviceOnSkip, adviceOnWait, FORK_ADVICE, GAP_ADVICE, QUOTA_ADVICE, UNKNOWN_ADVICE } from './advice.js'
import { exhaustionOf } from './exhaustion.js'
import { providerIds, providerState } from './provider-state.js'
import { failureOf, quotaReason } from './publisher-status.js'

export function createDiagnosis(catalog: Catalog, policy: Policy): Diagnosis {
  const { resident, recordStore } = catalog

  function problems(status: PublisherStatus): Problem[] {
    const { publisher, gaps, skipped, forked, overQuota } = status
    const error = failureOf(status)
    const found: Problem[] = []
    const blocked = `the publisher ${publisher} is blocked`
    if (!policy.isAllowed(publisher)) found.push({ kind: 'blocked', message: blocked, advice: adviceOnSkip(blocked) })
    if (overQuota) found.push({ kind: 'quota', message: quotaReason(overQuota), advice: QUOTA_ADVICE })
    if (error) found.push({ kind: 'error', ...error, advice: adviceOnError(error.code) })
    if (forked) found.push({ kind: 'fork', cid: forked, advice: FORK_ADVICE })
    for (const cid of gaps) found.push({ kind: 'gap', cid, advice: GAP_ADVICE })
    for (const { cid, reason } of skipped) found.push({ kind: 'skipped', cid, message: reason, advice: adviceOnSkip(reason) })
    return found
  }

  /** The publisher that has announced an advertisement which is not fetched yet, or whose chain has led to it. */
  function awaitedFrom(cid: string): string | undefined {
    for (const [publisher, { walks }] of resident.chains) if (walks.some(({ cursor }) => cursor === cid)) return publisher
    for (const [publisher, { hints }] of resident.publishers) if (hints.some((hint) => hint.cid === cid)) return publisher
    return undefined
  }

  /** A publisher that has served the advertisement: its signer if that has, or else the first. */
  async function servedBy(cid: string): Promise<string | undefined> {
    let first: string | undefined
    for await (const [publisher, { signer }] of recordStore.rows(keys.ad(cid, ''))) {
      if (publisher === signer) return publisher
      first ??= publisher
    }
    return first
  }

  async function report(cid: string, publisher: string | undefined): Promise<AdvertisementReport> {
    const status = await advertisementStatus(catalog, policy, cid)
    const record = publisher === undefined ? undefined : await recordStore.get(keys.ad(cid, publisher))
    const { state, reason = '' } = status
    const advice = state === 'skipped' ? adviceOnSkip(reason) : state === 'unknown' && !publisher ? UNKNOWN_ADVICE : adviceOnWait(reason)
    const { provider, previous, count: entries, statement } = record ?? {}
    const kind = statement && (statement.isRm ? 'removal' : statement.entries ? 'entries' : 'update')
    return { cid, ...status, publisher, provider, previous, kind, entries, advice }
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
    advertisement: async (cid) => report(cid, (await servedBy(cid)) ?? awaitedFrom(cid)),
    async recentAdvertisements(publisher, count) {
      const reports: AdvertisementReport[] = []
      for (let cid = resident.chains.get(publisher)?.head; cid && reports.length < count; cid = reports.at(-1)?.previous)
        reports.push(await report(cid, publisher))
      return reports
    }
  }
}
