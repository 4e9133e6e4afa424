import type { DeadNumbers } from '../../store/store.js'
import { sleep } from '../../util/clock.js'
import type { RecordStore } from '../records/record-store.js'
import { outranks, type Position } from '../chain/position.js'
import { type ContextCopy, keys } from '../records/records.js'

const CHECKED_AT_ONCE = 64

/** A posting is live when its advertisement stands on the chain's floor or above, and outranks its context's removal. */
export function isLive(position: Position, context: ContextCopy | undefined, floor: number): boolean {
  return position[0] >= floor && outranks(position, context?.removal)
}

async function isDead(recordStore: RecordStore, number: number): Promise<boolean> {
  const { sharing } = recordStore
  const record = await recordStore.getNumber(number)
  if (!record) return true
  const claim = await recordStore.get(keys.claim(record.claim))
  if (!claim) return true
  if (sharing.isProvisional(record)) {
    // One that outlasts its writer was left by a crash. Its advertisement is fetched again, under another number.
    const left = (await sharing.hasNoWriter(claim.publisher)) ? await recordStore.getNumber(number) : undefined
    return left !== undefined && sharing.isProvisional(left)
  }
  const context = record.copy ?? (await recordStore.get(keys.context(record.context as string, claim.id)))
  const chain = await recordStore.get(keys.chain(claim.publisher))
  if (isLive(record.position, context, chain?.floor ?? 0)) return false
  // The advertisement may have been lifted, and an older removal after it, between those reads.
  const again = await recordStore.getNumber(number)
  return !again || !outranks(again.position, record.position)
}

/** For a store's collector. It reads the records themselves, since a node's memory may lag behind another's writes. */
export function deadNumbers(recordStore: RecordStore): DeadNumbers {
  return async (numbers) => {
    const dead = new Set<number>()
    let checks: Promise<unknown>[] = []
    for (const number of numbers) {
      checks.push(isDead(recordStore, number).then((hasDied) => hasDied && dead.add(number)))
      if (checks.length < CHECKED_AT_ONCE) continue
      await Promise.all(checks)
      checks = []
      await sleep(recordStore.clock, 0)
    }
    await Promise.all(checks)
    // Postings must not be dropped for a removal that a crash could still undo.
    await recordStore.durable()
    return dead
  }
}
