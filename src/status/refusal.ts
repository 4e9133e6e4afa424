/** Why nothing of a publisher counts, although its sync has no error. */
import type { ResidentRecords } from '../catalog/records/resident-records.js'
import type { Policy } from '../policy/policy.js'
import { adviceOnSkip, COPY } from './advice.js'
import type { Refusal } from './types.js'

function refusedReason(resident: ResidentRecords, policy: Policy, publisher: string): string | undefined {
  const chain = resident.chains.get(publisher)
  if (!chain) return undefined
  const claims = resident.claimsOfPublisher(publisher)
  const reasons = claims.map((claim) => policy.refusalReason(claim))
  // The content of a copy is found through the other chain.
  if (reasons.some((reason) => reason && COPY.test(reason))) return undefined
  const counted = claims.filter((_, index) => !reasons[index])
  if (counted.length === 0) return reasons[0] ?? chain.skipped[0]?.reason
  // An advertisement whose entries are refused still makes a claim.
  const isEmpty = counted.every((claim) => resident.entriesOf(claim) + claim.pending + claim.retries === 0)
  return isEmpty ? chain.skipped.find(({ cid }) => cid === chain.head)?.reason : undefined
}

export function refusalOf(resident: ResidentRecords, policy: Policy, publisher: string): Refusal | undefined {
  const kind = policy.isAllowed(publisher) ? 'refused' : 'blocked'
  const message = kind === 'blocked' ? `the publisher ${publisher} is blocked` : refusedReason(resident, policy, publisher)
  return message === undefined ? undefined : { kind, message, advice: adviceOnSkip(message) }
}
