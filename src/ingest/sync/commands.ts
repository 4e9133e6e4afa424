/** What each command does to a publisher's records. The work that follows from those starts by itself. */
import type { Command } from '../../catalog/sync-records.js'
import { knownAd, markProcessed } from '../../catalog/walks.js'
import { areNew, withAnnounced, withTrusted } from './addresses.js'
import type { Assignment, Hurry } from './assignment.js'
import { acceptHead } from '../head/head-check.js'
import { removeProviders, retire } from './silence.js'

const MAX_HINTS = 8

export async function applyCommand(assignment: Assignment, command: Command, hurry: Hurry): Promise<void> {
  const { chain } = assignment
  switch (command.kind) {
    case 'announce':
      return applyAnnounce(assignment, command, hurry)
    case 'sync':
      assignment.update({ ...withTrusted(assignment.record, command.addresses), ...revived(assignment), operatorSync: command.time })
      if (!command.cid || !(await acceptHead(assignment, command.cid, 'operator', command.sync))) assignment.update({ check: command.sync })
      return hurry(true)
    case 'abort':
      assignment.interrupt()
      return assignment.update({ suspended: true, check: undefined, hints: [], headRetry: undefined })
    case 'mark':
      await chain.edit((tx) => markProcessed(tx, command.cid))
      return hurry(true)
    case 'remove':
      return chain.edit((tx) => removeProviders(assignment, tx, (claim) => claim.provider === command.provider))
    case 'forget':
      return chain.edit((tx) => (tx.chain.claims.length === 0 ? retire(assignment, tx, 'forgotten') : undefined))
  }
}

/** The head is to be read at once; the last error stands until that has been tried. */
function revived({ record: { headRetry } }: Assignment): Parameters<Assignment['update']>[0] {
  return { retired: undefined, suspended: undefined, headRetry: headRetry?.error && { ...headRetry, failures: 0, due: 0 } }
}

async function applyAnnounce(
  assignment: Assignment,
  { cid, addresses, signed, time }: Command & { kind: 'announce' },
  hurry: Hurry
): Promise<void> {
  const isKnown = cid !== undefined && (await assignment.chain.edit((tx) => knownAd(tx, cid))) !== undefined
  const { record } = assignment
  const isElsewhere = areNew(record, addresses)
  if (signed && cid) {
    assignment.update({ ...withTrusted(record, addresses), ...revived(assignment) })
    // A gossip message can be sent again by anyone, so only a new advertisement shows that the publisher is there.
    const accepted = (isKnown && !assignment.chain.record.hearsay) || (await acceptHead(assignment, cid, 'key'))
    if (!accepted || record.headRetry?.error) assignment.update({ check: assignment.record.check ?? {} })
    return hurry(isElsewhere)
  }
  const isAmiss =
    record.headRetry?.error ?? record.entriesRetry ?? record.suspended ?? assignment.chain.record.walks.some((walk) => walk.retry)
  if (isKnown && !isElsewhere && !isAmiss && !assignment.chain.record.hearsay) return
  const hints = cid && !isKnown ? [...record.hints.filter((hint) => hint.cid !== cid), { cid, time }].slice(-MAX_HINTS) : record.hints
  const check = record.check ?? (!cid || isKnown || isAmiss ? {} : undefined)
  assignment.update({ ...withAnnounced(record, addresses), ...revived(assignment), hints, check })
}
