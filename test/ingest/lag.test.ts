import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Lag } from '../../src/ingest/follow/lag.js'

const status = (state, more) => ({ state, progress: {}, gaps: [], ...more })
const dead = status('waiting', { error: { stage: 'head' } })

/** Each case: the publishers' statuses, and the lag a second and a minute after they were told of. */
const CASES = {
  'an idle publisher is no lag': [[status('idle'), undefined], undefined, undefined],
  'a sync at work is': [[status('idle'), status('syncing')], 1000, 60_000],
  'a sync that began anew counts from then': [[status('syncing', { progress: { startTime: 500 } })], 500, 59_500],
  'a dead publisher is given up': [[status('idle'), dead], 1000, undefined],
  'a retry of a dead publisher is no new work': [[status('idle'), { ...dead, state: 'syncing' }], 1000, undefined],
  "when nearly all fail, the fault is this node's": [[dead, dead], 1000, 60_000],
  'a retry of entries that are never served is no new work': [
    [status('idle'), status('syncing', { error: { stage: 'entries' } })],
    1000,
    undefined
  ],
  'a backlog counts although one advertisement fails': [
    [status('idle'), (bytes) => status('syncing', { error: { stage: 'entries' }, progress: { bytes } })],
    1000,
    60_000
  ],
  'a gap is no lag': [[status('waiting', { error: { stage: 'advertisement', cid: 'a' }, gaps: ['a'] })], undefined, undefined]
}

for (const [name, [statuses, ...wanted]] of Object.entries(CASES)) {
  test(name, () => {
    const lag = new Lag()
    for (const index of statuses.keys()) lag.note(index, 0)
    const at = (now) => (
      lag.update((index) => (typeof statuses[index] === 'function' ? statuses[index](now) : statuses[index]), false, now),
      lag.ms
    )
    assert.deepEqual([at(1000), at(60_000)], wanted)
  })
}
