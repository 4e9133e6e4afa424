import { until } from '../../support/wait.js'
import { openPublisher } from '../support.js'
import { multihashOf } from './mock-kubo.js'

/** A publisher that follows `kubo`, with its `events` and `warnings`. Without `kubo` it resumes. */
export async function follow(t, kubo, { kubo: more, ...options }: any = {}) {
  const [events, warnings, ignore] = [[], [], () => {}]
  const warn = (fields, message) => warnings.push(`${message} ${JSON.stringify(fields)}`)
  const publisher = await openPublisher(t, {
    logger: { debug: ignore, info: ignore, warn, error: warn },
    ...options,
    kubo: { url: kubo?.url, onEvent: (event) => events.push(event), ...more }
  })
  const total = (kind) => events.reduce((sum, { event, entries = 1 }) => sum + (event === kind ? entries : 0), 0)
  const reaches = (kind, count) => until(`${count} are ${kind}`, () => total(kind) >= count)
  const warns = (pattern) => until(`it warns of ${pattern}`, () => warnings.some((warning) => pattern.test(warning)))
  return Object.assign(publisher, { events, warnings, total, reaches, warns })
}

/** Resolves when so many more rounds have begun. An absent pin is withdrawn within five. */
export function rounds(kubo, count) {
  // A round asks before and after it lists the pins.
  const goal = kubo.calls.id + 2 * count
  return until(`${count} rounds have begun`, () => kubo.calls.id >= goal)
}

/** How many of the CIDs the indexer finds. */
export async function countFound(node, cids) {
  let count = 0
  for (const cid of cids) if ((await node.find(multihashOf(cid))).length > 0) count++
  return count
}

export const untilFound = (node, cids) => until('they are found', async () => (await countFound(node, cids)) === cids.length)
export const untilGone = (node, cids) => until('they are gone', async () => (await countFound(node, cids)) === 0)
