/** `step` as a table: a record and an event, then exactly the fields that change and the effects. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { configSchema } from '../../src/config/schema.js'
import { headDue, newRecord, step } from '../../src/ingest/sync/state.js'

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000]
const NOW = 100 * DAY
/** Far from the steady clock, so that a time taken from the wrong one shows. */
const WALL = 9000 * DAY
const settings = configSchema.parse({}).ingest
/** A chance of one half leaves the backoff without jitter. */
const MOMENT = { now: NOW, wallTime: WALL, chance: 0.5, settings }

const [HOME, OTHER] = ['/dns4/home.example/https', '/dns4/other.example/https'].map((address) => ({ address, scope: 'public' }))
const WELL = { ...newRecord(0, 0), worked: [HOME], heardAt: NOW - HOUR, lastContact: WALL - HOUR }
const error = { stage: 'head', code: 'ERR_CONNECTION', message: 'refused', time: WALL }
const retry = (failures, wait) => ({ failures, due: NOW + wait, error })
const hint = (cid, age = 0) => ({ cid, time: NOW - age })
const FAILING = { headRetry: retry(3, MINUTE) }
const HEARD = { heardAt: NOW, lastContact: WALL }
const RETRY_NOW = { type: 'retry now' }
const INTERRUPT = { type: 'interrupt' }

const announce = (fields) => ({ type: 'announced', cid: 'new', addresses: [HOME], signed: false, isKnown: false, ...fields })
const syncRequest = (fields) => ({ type: 'sync requested', addresses: [], scope: {}, ...fields })
const answer = (fields) => ({ type: 'head answered', cid: 'new', hasMoved: true, isElsewhere: false, ...fields })
const failure = (fields) => ({ type: 'round failed', retry: retry(9, 2 * MINUTE), periods: [settings], othersAnswer: true, ...fields })
const silent = (counted, ago) => ({ heardAt: 0, silentSince: 1, silence: { counted, failedAt: NOW - ago } })
const expire = (silentFor) => [{ type: 'expire providers', silentFor }]

/** Name: [what differs from WELL, event, changes, effects]. */
const STEPS = {
  'an announce of a known advertisement changes nothing': [{}, announce({ isKnown: true }), {}],
  'an unsigned announce is only a hint': [{}, announce(), { hints: [hint('new')] }],
  'a repeated hint is kept once': [{ hints: [hint('new', 5), hint('b')] }, announce(), { hints: [hint('b'), hint('new')] }],
  'a ninth hint pushes the oldest out': [
    { hints: '12345678'.split('').map((cid) => hint(cid)) },
    announce(),
    { hints: [...'2345678'.split(''), 'new'].map((cid) => hint(cid)) }
  ],
  'a signed announce is a head': [{}, announce({ signed: true }), {}, [{ type: 'accept head', cid: 'new', vouchedBy: 'key' }]],
  'an import asks for the head': [{}, announce({ cid: undefined }), { check: {} }],
  "a stranger's address is probed, and displaces none that has worked": [
    {},
    announce({ addresses: [OTHER] }),
    { hints: [hint('new')], announced: [OTHER], probes: [OTHER.address] }
  ],
  'an announce cuts a backoff short': [
    FAILING,
    announce(),
    { hints: [hint('new')], check: {}, hurriedAt: NOW, headRetry: { ...FAILING.headRetry, due: 0 } },
    [RETRY_NOW]
  ],
  'a second announce within a minute does not': [
    { ...FAILING, hurriedAt: NOW - MINUTE + 1 },
    announce(),
    { hints: [hint('new')], check: {} }
  ],
  'an announce revives a retired publisher': [{ retired: 'kept' }, announce(), { retired: undefined, hints: [hint('new')] }],

  "an operator's sync starts the backoff afresh, and keeps the error": [
    FAILING,
    syncRequest({ scope: { prune: true } }),
    { check: { prune: true }, operatorSync: WALL, headRetry: { failures: 0, due: 0, error } },
    [RETRY_NOW]
  ],
  "an operator's depth does not cut off what is announced": [
    { hints: [hint('new')] },
    syncRequest({ cid: 'named', scope: { depth: 5 } }),
    { operatorSync: WALL },
    [{ type: 'accept head', cid: 'named', vouchedBy: 'operator', scope: {} }, RETRY_NOW]
  ],
  'an abort suspends the work': [
    { ...FAILING, check: {}, hints: [hint('new')] },
    { type: 'sync aborted' },
    { suspended: true, check: undefined, hints: [], headRetry: undefined },
    [INTERRUPT]
  ],

  'a head settles the check of a start': [{ unchecked: true }, answer(), { ...HEARD, unchecked: undefined }],
  'a head settles its own hint only': [{ hints: [hint('new'), hint('newer')] }, answer(), { ...HEARD, hints: [hint('newer')] }],
  'a head leaves a check that was ordered after its round began': [{ check: { resync: true } }, answer({ check: {} }), HEARD],
  'a head ends a silence, and hurries all that waited': [
    { ...FAILING, ...silent(DAY, HOUR) },
    answer(),
    { ...HEARD, headRetry: { failures: 0, due: 0 }, silentSince: undefined, silence: undefined },
    [RETRY_NOW]
  ],
  'a head that lags is asked again after a backoff, with no error': [
    { hints: [hint('new')], headRetry: { failures: 2, due: 0 } },
    { type: 'round ended' },
    { headRetry: { failures: 3, due: NOW + 2000 } }
  ],
  'a hint is given up after an hour': [
    { hints: [hint('new', HOUR)], headRetry: { failures: 12, due: 0 } },
    { type: 'round ended' },
    { hints: [], headRetry: undefined }
  ],
  'the last hint takes its wait along': [
    { hints: [hint('new')], headRetry: { failures: 2, due: NOW + 1000 } },
    { type: 'hints reached', cids: ['new'] },
    { hints: [], headRetry: undefined }
  ],

  'a failure within pollAfter is no silence': [{}, failure(), { headRetry: retry(9, 2 * MINUTE) }],
  'a failed poll counts the time since the last, and waits for pollRetry': [
    silent(DAY, 5 * HOUR),
    failure(),
    { headRetry: retry(9, 5 * HOUR), silence: { counted: DAY + 5 * HOUR, failedAt: NOW } },
    expire(DAY + 5 * HOUR)
  ],
  'it counts nothing while every publisher fails': [
    silent(DAY, 5 * HOUR),
    failure({ othersAnswer: false }),
    { headRetry: retry(9, 5 * HOUR), silence: { counted: DAY, failedAt: NOW } },
    expire(DAY)
  ],
  'it counts ten hours of a pause of two weeks': [
    silent(0, 14 * DAY),
    failure(),
    { headRetry: retry(9, 5 * HOUR), silence: { counted: 10 * HOUR, failedAt: NOW } },
    expire(10 * HOUR)
  ],
  'the next poll comes no later than hideAfter': [
    silent(7 * DAY - HOUR, 0),
    failure(),
    { headRetry: retry(9, HOUR) },
    expire(7 * DAY - HOUR)
  ],

  'a start reads the head at once, and counts no downtime as silence': [
    { ...FAILING, ...silent(DAY, 14 * DAY) },
    { type: 'acquired', checksHead: true },
    { unchecked: true, headRetry: retry(3, 0), silence: { counted: DAY } },
    [RETRY_NOW]
  ],
  'times from a clock that was ahead make no wait longer': [
    { heardAt: NOW + DAY, hints: [hint('new', -DAY)], headRetry: retry(3, DAY), closed: [{ address: 'a', until: NOW + DAY }] },
    { type: 'acquired', checksHead: false },
    { heardAt: NOW, hints: [hint('new')], headRetry: retry(3, 5 * HOUR), closed: [{ address: 'a', until: NOW + HOUR }] },
    [RETRY_NOW]
  ],

  'failed entries keep their earliest retry': [
    { entriesRetry: retry(1, 500) },
    { type: 'entries failed', retry: retry(8, MINUTE) },
    { entriesRetry: retry(8, 500) }
  ],
  'the end of the work is reported': [
    { progress: { startTime: 1 }, operatorSync: 1 },
    { type: 'work started', state: 'idle' },
    { progress: { startTime: 1, endTime: WALL }, operatorSync: undefined },
    [{ type: 'report idle' }]
  ],
  'and only once': [{ progress: { startTime: 1, endTime: 2 } }, { type: 'work started', state: 'idle' }, {}],
  'a retired publisher keeps its addresses, and no work': [
    { ...FAILING, hints: [hint('new')] },
    { type: 'retired', how: 'kept' },
    { retired: 'kept', hints: [], headRetry: undefined },
    [INTERRUPT]
  ]
}

/** As it is stored, where an undefined field is no field. */
const stored = (value) => JSON.parse(JSON.stringify(value))

for (const [name, [fields, event, changes, effects = []]] of Object.entries(STEPS)) {
  test(name, () => {
    const before = { ...WELL, ...fields }
    const copy = structuredClone(before)
    const outcome = step(before, event, MOMENT)
    assert.deepEqual(stored({ ...outcome, effects: outcome.effects ?? [] }), stored({ record: { ...before, ...changes }, effects }))
    assert.deepEqual(before, copy, 'step has changed its argument')
  })
}

const closed = [{ address: HOME.address, until: NOW + MINUTE }]
const DUE = {
  'a day after the last contact': [{}, NOW + 23 * HOUR],
  'at once after a start': [{ unchecked: true }, 0],
  'at once for a hint': [{ hints: [hint('new')] }, 0],
  'after its backoff, hint or not': [{ ...FAILING, hints: [hint('new')] }, NOW + MINUTE],
  'at the recheck after a reading': [{ recheckAt: NOW + MINUTE }, NOW + MINUTE],
  "after its only address's Retry-After": [{ check: {}, closed }, NOW + MINUTE],
  'at once if another address is open': [{ check: {}, closed, announced: [OTHER] }, 0],
  'never once it is retired': [{ retired: 'kept', check: {} }, Infinity]
}

for (const [name, [fields, due]] of Object.entries(DUE))
  test(`the head is due ${name}`, () => assert.equal(headDue({ ...WELL, ...fields }, settings), due))
