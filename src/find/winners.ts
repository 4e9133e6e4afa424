import { crc32 } from 'node:zlib'
import { outranks, type Position } from '../catalog/chain/position.js'
import type { ClaimRecord } from '../catalog/records/records.js'
import type { Resolved } from './record-cache.js'

/** A multihash with more postings than this has a long answer, which is made in slices. */
export const SHORT_ANSWER = 256

/** A Map stops the thread while it grows, for 50 ms at half a million keys. So very many contexts are spread over several. */
const SHARDED_FROM = 50_000
const SHARDS = 31

/** The highest advertisement that holds a multihash in one claim's context. */
export interface Winner<T, C = ClaimRecord> {
  claim: C
  position: Position
  /** Absent if that advertisement takes the multihash out. */
  value: T | undefined
  /** The winner in another claim, for the same provider and ContextID. */
  rival: Winner<T, C> | undefined
}

/** Where several publishers tell of one provider's context, the one that the policy ranks highest answers. */
export function bestOf<T, C>(first: Winner<T, C>, compare: (a: C, b: C) => number): T | undefined {
  let best = first
  for (let each = first.rival; each; each = each.rival) if (each.value && (!best.value || compare(each.claim, best.claim) < 0)) best = each
  return best.value
}

/** Sorts a multihash's advertisements into contexts, one at a time, and keeps of each no more than an answer needs. */
export class Winners<T, C extends Pick<ClaimRecord, 'id' | 'provider'> = ClaimRecord> {
  /** One for each provider's context, in the order in which they were met. */
  readonly contexts: Winner<T, C>[] = []
  private readonly byProvider = new Map<string, Map<string, Winner<T, C>>[]>()
  private readonly isSharded: boolean

  /** `count` is how many may be added. */
  constructor(count: number) {
    this.isSharded = count > SHARDED_FROM
  }

  add(claim: C, { number: { position, erases }, context: { contextId } }: Resolved, given: T): void {
    const value = erases ? undefined : given
    let shards = this.byProvider.get(claim.provider)
    if (!shards) this.byProvider.set(claim.provider, (shards = []))
    const byContext = (shards[this.isSharded ? crc32(contextId) % SHARDS : 0] ??= new Map())
    let winner = byContext.get(contextId)
    while (winner?.rival && winner.claim.id !== claim.id) winner = winner.rival
    if (winner?.claim.id === claim.id) {
      if (outranks(position, winner.position)) Object.assign(winner, { position, value })
      return
    }
    const added = { claim, position, value, rival: undefined }
    if (winner) return void (winner.rival = added)
    byContext.set(contextId, added)
    this.contexts.push(added)
  }
}
