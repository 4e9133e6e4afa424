/**
 * What a client is told of a publisher's troubles. A failure may quote a service's answer, an internal name's address or a local
 * path, and even its code tells what listens at a port. So every status passes through here before it leaves the node.
 */
import type { Failure } from '../catalog/records/sync-records.js'
import { answerAddresses } from '../protocol/address/answer-addresses.js'
import { reaches, type Scope } from '../scope.js'
import type { AdvertisementStatus, PublisherStatus } from '../status/types.js'

/** What stands in for a failure that the client is not shown. */
function withheld({ stage, code }: Failure): Pick<Failure, 'code' | 'message'> {
  if (stage === 'store' || code === 'ERR_SHORTAGE') return { code, message: 'the indexer has a fault of its own' }
  if (code === 'ERR_DIAL_REFUSED') return { code, message: 'the address leads into a network that the indexer does not dial for it' }
  return { code: 'ERR_WITHHELD', message: "the fetch failed; only the indexer's operator is shown why" }
}

/** A failure that has no scope is for the operator alone. */
export function shownFailure({ scope = 'loopback', ...failure }: Failure, client: Scope): Failure {
  if (client === 'loopback') return failure
  const address = failure.address && answerAddresses([failure.address], client).at(0)
  const isWhole = failure.stage !== 'store' && reaches(client, scope) && (!failure.address || address !== undefined)
  return { ...failure, ...(!isWhole && withheld(failure)), address }
}

export function shownStatus(status: PublisherStatus, client: Scope): PublisherStatus {
  const addresses = client === 'loopback' ? status.addresses : [...answerAddresses(status.addresses, client)]
  return { ...status, addresses, error: status.error && shownFailure(status.error, client) }
}

export function shownAdvertisement<T extends AdvertisementStatus>({ failure, ...status }: T, client: Scope): Omit<T, 'failure'> {
  return failure ? { ...status, reason: shownFailure(failure, client).message } : status
}
