/**
 * A publisher's state. `step` is pure, and its results are the only values that the publisher's record ever has.
 *
 *   syncing  -> idle (nothing is left), waiting (all that is left has failed, lags or is held)
 *   idle     -> syncing (announce, sync, a poll finds a new head), waiting (a poll fails), retired (its last provider is removed)
 *   waiting  -> syncing (the backoff is over, announce, sync), silent (no contact for `pollAfter`)
 *   silent   -> hidden (`hideAfter`) -> retired (`removeAfter`, if set); both -> syncing (the head answers)
 *   retired  -> syncing (announce, sync)
 *
 * The status calls silent and hidden `waiting`.
 */
import type { PublisherAddress, PublisherRecord } from '../../catalog/records/sync-records.js'
import { backoff } from '../../util/backoff.js'
import { changed } from '../../util/changed.js'
import { type IngestConfig, MAX_RETRY_AFTER_MS } from '../settings.js'
import { reaches } from '../../scope.js'
import { areNew, withAnnounced, withTrusted, withWorking } from './addresses.js'
import type { Effect, Moment, Outcome, PublisherEvent } from './events.js'
import { afterSilence } from './silence.js'

const MAX_HINTS = 8
/** An announced CID that the head has not reached in this time is given up. */
const HINT_LIFETIME_MS = 3_600_000
/** Announces bring retries forward at most this many times in `retryMax`, or a stream of them would undo the backoff. */
const EARLY_RETRIES_IN_LONGEST_WAIT = 10
const NO_PROGRESS: PublisherRecord['progress'] = { advertisements: 0, chunks: 0, multihashes: 0, bytes: 0 }

type EventOf<T> = Extract<PublisherEvent, { type: T }>

export function newRecord(wallTime: number, now: number): PublisherRecord {
  return { created: wallTime, heardAt: now, worked: [], announced: [], hints: [], progress: NO_PROGRESS }
}

/** When the head is to be read next, at every address. */
export function headDue(record: PublisherRecord, { pollAfter }: IngestConfig): number {
  const { retired, headRetry, check, hints, recheckAt = Infinity, forkDue = Infinity, closed, worked } = record
  if (retired) return Infinity
  const poll = Math.min(recheckAt, forkDue, (record.heardAt ?? record.lastContact ?? record.created) + pollAfter)
  const due = headRetry?.due ?? (check || record.unchecked || hints.length > 0 ? 0 : poll)
  if (!closed) return due
  const opens = [...worked, ...record.announced].map(({ address }) => closed.find((each) => each.address === address)?.until ?? 0)
  return opens.length > 0 ? Math.max(due, Math.min(...opens)) : due
}

export function step(record: PublisherRecord, event: PublisherEvent, moment: Moment): Outcome {
  const { now, wallTime, settings } = moment
  const next = (changes: Partial<PublisherRecord>): PublisherRecord => changed(record, changes)
  switch (event.type) {
    case 'acquired':
      return retryingNow(acquired(record, event.checksHead, moment), now)
    case 'announced':
      return announced(record, event, moment)
    case 'sync requested':
      return syncRequested(record, event, moment)
    case 'sync aborted':
      return {
        record: next({ suspended: true, check: undefined, unchecked: undefined, hints: [], probes: undefined, headRetry: undefined }),
        effects: [{ type: 'interrupt' }]
      }
    case 'marked':
      return retryingNow(record, now)
    case 'round began':
      return { record: record.probes ? next({ probes: undefined }) : record }
    case 'head answered':
      return headAnswered(record, event, moment)
    case 'hints reached':
      return { record: withoutHints(record, event.cids) }
    case 'round ended':
      return { record: roundEnded(record, event.isStale, moment) }
    case 'round failed': {
      const outcome = afterSilence(record, event, moment)
      return event.isStale && mayRetryEarly(record, moment) ? { ...outcome, record: withHeadDueNow(outcome.record, now) } : outcome
    }
    case 'address worked':
      return { record: next(withWorking(record, event.address, event.passedOver)) }
    case 'address closed': {
      const others = record.closed?.filter(({ address, until }) => address !== event.address && until > now) ?? []
      return { record: next({ closed: [...others, { address: event.address, until: now + event.wait }].slice(-64) }) }
    }
    case 'entries failed': {
      const due = record.entriesRetry?.due ?? 0
      return { record: next({ entriesRetry: due > now && due < event.retry.due ? { ...event.retry, due } : event.retry }) }
    }
    case 'blocks arrived': {
      const [{ progress }, { counts }] = [record, event]
      const sums = {
        advertisements: progress.advertisements + counts.advertisements,
        chunks: progress.chunks + counts.chunks,
        multihashes: progress.multihashes + counts.multihashes,
        bytes: progress.bytes + counts.bytes
      }
      return { record: next({ lastContact: wallTime, heardAt: now, progress: changed(progress, sums) }) }
    }
    case 'reading ended':
      // The head is read again once caches have caught up. Only from then on may it return to a branch that a fork abandoned.
      return { record: next({ recheckAt: now + settings.retryMax }) }
    case 'work started':
      return workStarted(record, event, wallTime)
    case 'retired': {
      const { created, worked, lastContact, heardAt, progress } = record
      const retired = { created, worked, lastContact, heardAt, progress, announced: [], hints: [], retired: event.how }
      return { record: retired, effects: [{ type: 'interrupt' }] }
    }
  }
}

/** The stored times come from another run or node, whose clock may have been ahead. Each is cut to the longest wait that it can stand for. */
function acquired(record: PublisherRecord, checksHead: boolean, { now, settings }: Moment): PublisherRecord {
  const { headRetry, heardAt, recheckAt, silence } = record
  const longest = Math.max(settings.retryMax * 1.25, settings.pollRetry, MAX_RETRY_AFTER_MS)
  const closed = record.closed?.filter(({ until }) => until > now)
  return changed(record, {
    hints: record.hints.map(({ cid, time }) => ({ cid, time: checksHead ? now : Math.min(time, now) })),
    heardAt: heardAt && Math.min(heardAt, now),
    recheckAt: recheckAt && Math.min(recheckAt, now + settings.retryMax),
    closed: closed?.length
      ? closed.map(({ address, until }) => ({ address, until: Math.min(until, now + MAX_RETRY_AFTER_MS) }))
      : undefined,
    ...(checksHead && !record.retired
      ? {
          unchecked: true,
          headRetry: headRetry && { ...headRetry, due: now },
          hurriedAt: undefined,
          silence: silence && { counted: silence.counted }
        }
      : { headRetry: headRetry && { ...headRetry, due: Math.min(headRetry.due, now + longest) } })
  })
}

/** Whether an announce may bring the retries forward now. */
function mayRetryEarly({ hurriedAt }: PublisherRecord, { now, settings }: Moment): boolean {
  return hurriedAt === undefined || Math.abs(now - hurriedAt) >= settings.retryMax / EARLY_RETRIES_IN_LONGEST_WAIT
}

/** An outcome with these effects, after which the failed walks and entries are retried at once. */
function retryingNow(record: PublisherRecord, now: number, ...effects: Effect[]): Outcome {
  const { entriesRetry } = record
  return {
    record: entriesRetry ? changed(record, { entriesRetry: { ...entriesRetry, due: now } }) : record,
    effects: [...effects, { type: 'retry now' }]
  }
}

function withHeadDueNow(record: PublisherRecord, now: number): PublisherRecord {
  return changed(record, { hurriedAt: now, headRetry: record.headRetry && { ...record.headRetry, due: 0 } })
}

/** Those of the addresses that the record lacks, or has only with a wider scope. */
function unseen({ worked, announced }: PublisherRecord, addresses: PublisherAddress[]): string[] {
  const isSeen = ({ address, scope }: PublisherAddress): boolean =>
    [...worked, ...announced].some((each) => each.address === address && reaches(each.scope, scope))
  return addresses.filter((address) => !isSeen(address)).map(({ address }) => address)
}

function announced(before: PublisherRecord, event: EventOf<'announced'>, moment: Moment): Outcome {
  const { cid, addresses, isKnown, hearsay } = event
  const { now } = moment
  const isElsewhere = areNew(before, addresses)
  const isFailing = before.headRetry?.error !== undefined
  const isWaiting = isFailing || before.entriesRetry !== undefined || event.hasFailedWalk
  const isSigned = event.signed && cid !== undefined
  if (isKnown && !isElsewhere && !isWaiting && !before.suspended && !hearsay) return { record: before }

  const lists = (isSigned ? withTrusted : withAnnounced)(before, addresses)
  let record = changed(before, { retired: undefined, suspended: undefined, ...lists })
  if (!isSigned && cid !== undefined && !isKnown)
    record.hints = [...record.hints.filter((hint) => hint.cid !== cid), { cid, time: now }].slice(-MAX_HINTS)
  // A gossip message can be sent again by anyone, so only the head shows that a failing publisher is there.
  if (isFailing || (!isSigned && (cid === undefined || isKnown || before.suspended))) record.check ??= {}
  if (!isFailing && !isSigned) record.headRetry = undefined
  const probes = unseen(before, addresses)
  if (probes.length > 0 && (isFailing || !isSigned)) record.probes = [...(record.probes ?? []), ...probes].slice(-32)

  const effects: Effect[] = isSigned && (!isKnown || hearsay) ? [{ type: 'accept head', cid, vouchedBy: 'key' }] : []
  const retriesEarly = isWaiting && mayRetryEarly(before, moment)
  if (retriesEarly) record = withHeadDueNow(record, now)
  return retriesEarly || (isSigned && isElsewhere) ? retryingNow(record, now, ...effects) : { record, effects }
}

function syncRequested(before: PublisherRecord, { cid, addresses, scope }: EventOf<'sync requested'>, { now, wallTime }: Moment): Outcome {
  const { headRetry, hints } = before
  const record = changed(before, {
    ...withTrusted(before, addresses),
    retired: undefined,
    suspended: undefined,
    hurriedAt: undefined,
    operatorSync: wallTime,
    // The last error stands until the head has been tried again.
    headRetry: headRetry?.error && { ...headRetry, failures: 0, due: 0 },
    check: cid === undefined ? scope : before.check
  })
  const whole = hints.length > 0 && !scope.resync ? { ...scope, depth: undefined } : scope
  return cid === undefined
    ? retryingNow(record, now)
    : retryingNow(record, now, { type: 'accept head', cid, vouchedBy: 'operator', scope: whole })
}

function headAnswered(before: PublisherRecord, event: EventOf<'head answered'>, moment: Moment): Outcome {
  const { cid, hasMoved, isElsewhere, check, forkDue } = event
  const { now, wallTime } = moment
  const { headRetry, recheckAt } = before
  const record = changed(before, {
    hints: before.hints.filter((hint) => hint.cid !== cid),
    check: before.check === check ? undefined : before.check,
    // A head that moves is catching up with its announces, so the backoff starts afresh.
    headRetry: headRetry && { failures: hasMoved || headRetry.error ? 0 : headRetry.failures, due: 0 },
    recheckAt: recheckAt !== undefined && recheckAt > now ? recheckAt : undefined,
    forkDue: forkDue !== undefined && forkDue > now ? forkDue : undefined,
    lastContact: wallTime,
    heardAt: now,
    silentSince: undefined,
    silence: undefined,
    suspended: undefined,
    unchecked: undefined,
    incomplete: undefined
  })
  const hasRecovered = headRetry?.error !== undefined || before.silentSince !== undefined || isElsewhere
  return hasRecovered ? retryingNow(record, now) : { record }
}

function withoutHints(record: PublisherRecord, cids: string[]): PublisherRecord {
  const hints = record.hints.filter(({ cid }) => !cids.includes(cid))
  // A wait with no error is only for a head that lags its hints.
  const isOver = hints.length === 0 && !record.check && !record.headRetry?.error
  return changed(record, { hints, headRetry: isOver ? undefined : record.headRetry })
}

function roundEnded(record: PublisherRecord, isStale: boolean, { now, chance, settings }: Moment): PublisherRecord {
  const hints = record.hints.filter(({ time }) => now - time < HINT_LIFETIME_MS)
  const isBehind = !isStale && (hints.length > 0 || record.check !== undefined)
  const failures = (record.headRetry?.failures ?? 0) + 1
  return changed(record, { hints, headRetry: isBehind ? { failures, due: now + backoff(settings, failures, chance) } : undefined })
}

/** Records when a sync starts and ends, and reports the end. */
function workStarted(before: PublisherRecord, { state, hasRetries }: EventOf<'work started'>, wallTime: number): Outcome {
  const { progress } = before
  const isOpen = progress.startTime !== undefined && progress.endTime === undefined
  let record = before.entriesRetry && !hasRetries ? changed(before, { entriesRetry: undefined }) : before
  if (state === 'syncing') return { record: isOpen ? record : changed(record, { progress: changed(NO_PROGRESS, { startTime: wallTime }) }) }
  if (record.operatorSync !== undefined) record = changed(record, { operatorSync: undefined })
  if (state !== 'idle' || !isOpen) return { record }
  return { record: changed(record, { progress: changed(progress, { endTime: wallTime }) }), effects: [{ type: 'report idle' }] }
}
