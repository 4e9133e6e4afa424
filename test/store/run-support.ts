import assert from 'node:assert/strict'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { until } from '../support/wait.js'

export const settled = (store) =>
  until('merges have settled', async () => {
    const stats = await store.stats()
    return !stats.merging && stats
  })

export async function assertHolds({ postings }, list, numbers) {
  for (let at = 0; at < list.length; at += 100) {
    for (const found of await Promise.all(list.slice(at, at + 100).map((multihash) => postings.get(multihash))))
      assert.deepEqual(found, numbers)
  }
}

/** The paths of a run's tables, the largest first. */
export function tablesOf(folder, id) {
  const run = join(folder, 'runs', String(id))
  return readdirSync(run)
    .filter((name) => name.endsWith('.ldb'))
    .map((name) => join(run, name))
    .sort((a, b) => statSync(b).size - statSync(a).size)
}
