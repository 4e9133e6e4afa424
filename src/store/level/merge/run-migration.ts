/** Runs of format 1 are read as they are, and rewritten one by one. Each rewrite is a merge, so a kill loses only the one under way. */
import type { Logger } from '../../../log.js'
import type { Run } from '../runs/run.js'

export const isOld = (run: Run): boolean => run.info.format === undefined

const postingsOf = (runs: readonly Run[]): number => runs.reduce((sum, run) => sum + run.info.postings, 0)

/** The smallest old run, if there is one: it needs the least free disk, and each rewrite frees some. */
export function planMigration(runs: readonly Run[]): Run[] {
  return runs
    .filter(isOld)
    .sort((a, b) => a.info.bytes - b.info.bytes)
    .slice(0, 1)
}

export function logMigration(runs: readonly Run[], logger: Logger): void {
  const left = runs.filter(isOld)
  if (left.length === 0) return logger.info({}, 'every run is migrated to format 2')
  const percent = Math.floor(100 - (100 * postingsOf(left)) / Math.max(1, postingsOf(runs)))
  logger.info({ percent, runsLeft: left.length }, 'migrating runs to format 2; lookups and ingest go on')
}
