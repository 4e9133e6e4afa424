/** A publisher's two lists of addresses. Anyone can announce an address, so none that has worked is ever displaced by one that has not. */
import type { PublisherAddress, PublisherRecord } from '../../catalog/records/sync-records.js'
import { reaches } from '../../scope.js'

const MAX_ADDRESSES = 32

type Lists = Pick<PublisherRecord, 'worked' | 'announced'>

const isIn = (list: readonly PublisherAddress[], { address }: PublisherAddress): boolean => list.some((each) => each.address === address)

/** An address keeps the narrowest scope from which it was ever named. */
function narrowed(list: PublisherAddress[], named: PublisherAddress[]): PublisherAddress[] {
  return list.map((each) => named.find(({ address, scope }) => address === each.address && !reaches(each.scope, scope)) ?? each)
}

/** Whether an announce names an address that has not worked yet, or names one from a narrower scope. */
export function areNew({ worked }: Lists, named: PublisherAddress[]): boolean {
  return named.some((each) => !worked.some(({ address, scope }) => address === each.address && reaches(scope, each.scope)))
}

/** Adds the addresses of an announce that anyone could have sent. */
export function withAnnounced({ worked, announced }: Lists, named: PublisherAddress[]): Lists {
  const fresh = narrowed(
    named.filter((each) => !isIn(worked, each)),
    announced
  )
  return {
    worked: narrowed(worked, named),
    announced: [...fresh, ...announced.filter((each) => !isIn(fresh, each))].slice(0, MAX_ADDRESSES)
  }
}

/** Adds addresses that the publisher's key or an operator has named. They go ahead of all that are not named. */
export function withTrusted({ worked, announced }: Lists, named: PublisherAddress[]): Lists {
  const held = narrowed(worked, named)
  const ordered = [
    ...held.filter((each) => isIn(named, each)),
    ...named.filter((each) => !isIn(held, each)),
    ...held.filter((each) => !isIn(named, each))
  ]
  return { worked: ordered.slice(0, MAX_ADDRESSES), announced: announced.filter((each) => !isIn(named, each)) }
}

/** `good` has served something genuine. It goes ahead of those that were asked before it and did not. */
export function withWorking({ worked, announced }: Lists, good: PublisherAddress, passedOver: PublisherAddress[]): Lists {
  const sound = worked.filter((each) => !isIn(passedOver, each))
  const ordered = [...sound, ...(isIn(sound, good) ? [] : [good]), ...worked.filter((each) => isIn(passedOver, each))]
  return { worked: ordered.slice(0, MAX_ADDRESSES), announced: announced.filter((each) => each.address !== good.address) }
}
