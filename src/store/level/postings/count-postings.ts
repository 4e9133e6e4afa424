import type { LevelPostings } from './postings.js'
import type { RunSet } from '../runs/run-set.js'

const PAGE_BITS = 12

/** See `DamageLog.countPostings`. A run whose list cannot be read counts for nothing. */
export async function countPostings({ log, lists }: LevelPostings, set: RunSet): Promise<(number: number) => number> {
  // Logged postings answer from memory even when their rows are lost. In a run they are safe again.
  await log.flush()
  await lists.writeAgain()
  // Numbers are dense and may be millions, which is too many for a Map.
  const pages: (Uint32Array | undefined)[] = []
  await set.hold(async () => {
    for (const run of set.runs) {
      const pairs = await run.numbers().catch(() => [])
      for (let at = 0; at < pairs.length; at += 2) {
        const page = (pages[pairs[at] >> PAGE_BITS] ??= new Uint32Array(2 ** PAGE_BITS))
        page[pairs[at] % page.length] += pairs[at + 1]
      }
    }
  })
  return (number) => pages[number >> PAGE_BITS]?.[number % 2 ** PAGE_BITS] ?? 0
}
