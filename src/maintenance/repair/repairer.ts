/**
 * Has the sync fetch again what the store has lost. Each step is on record or can be repeated, so a restart only delays it.
 * - Lost postings: the entries of each live advertisement in the lost run are queued.
 * - Lost records: each chain is recounted and read again from its signed head, and advertisements that lack postings are queued.
 */
import type { Catalog } from '../../catalog/catalog.js'
import { keys } from '../../catalog/records/records.js'
import type { Logger } from '../../log.js'
import { type Damage, type DamageLog, listNumber, unrepairedDamage } from '../../store/store.js'
import { repeat } from '../../util/repeat.js'
import { isReading, readAgain, type Sync } from './chains.js'
import { findLosses } from './losses.js'
import { recount } from './recount.js'

const PAUSE_MS = 250

interface RepairDependencies {
  catalog: Catalog
  sync: Sync
  /** False while ingest is off or paused. */
  mayWrite: () => boolean
  logger: Logger
}

/** Queues all that the newly found damage has lost, in one pass over the records, and notes which publishers must serve it. */
async function queueLosses({ catalog, sync }: RepairDependencies, log: DamageLog, found: Damage[], signal: AbortSignal): Promise<void> {
  const { recordStore, resident } = catalog
  const firstNumber = await recordStore.newNumber()
  const begun = found.map((damage) => ({ firstNumber, ...damage }))
  await Promise.all(begun.map((damage) => log.update(damage)))
  const publishers = await findLosses({ catalog, sync, log, damage: begun, signal })
  if (begun.some(({ lost }) => lost === 'records')) {
    for (const publisher of [...resident.publishers.keys(), ...resident.chains.keys()]) publishers.add(publisher)
    for (const publisher of publishers) {
      await sync.withChain(publisher, (chain) => recount(chain, resident, signal))
      await readAgain(sync, resident, publisher)
    }
  }
  const waiting = { lastNumber: await recordStore.newNumber(), publishers: [...publishers] }
  await recordStore.durable()
  await Promise.all(begun.map((damage) => log.update({ ...damage, waiting })))
}

/** Whether something that the damage lost is still to be fetched from this publisher. */
async function hasWorkLeft(
  { recordStore, resident }: Catalog,
  publisher: string,
  { lost, firstNumber = 0, waiting }: Damage
): Promise<boolean> {
  if (!resident.publishers.has(publisher)) return false
  if (lost === 'records' && isReading(resident, publisher)) return true
  await recordStore.flushed(publisher)
  // A reading of the chain gives out further numbers.
  const last = lost === 'records' ? Infinity : (waiting?.lastNumber ?? 0)
  // A row may move from either queue to the other between two scans.
  for (const queue of ['pending', 'retries', 'pending'] as const) {
    const [row] = await recordStore.scan(keys.queued(queue, publisher, firstNumber), 1)
    if (row && listNumber(row[0]) <= last) return true
  }
  return false
}

/** Strikes off the publishers that have served all, and marks the damage as repaired after the last. */
async function updateWaiting({ catalog, logger }: RepairDependencies, log: DamageLog, damage: Damage): Promise<void> {
  const { waiting } = damage
  if (!waiting) return
  const publishers: string[] = []
  for (const publisher of waiting.publishers) if (await hasWorkLeft(catalog, publisher, damage)) publishers.push(publisher)
  if (publishers.length > 0 && publishers.length === waiting.publishers.length) return
  await log.update({ ...damage, waiting: { ...waiting, publishers }, mended: publishers.length === 0 ? Date.now() : undefined })
  if (publishers.length === 0) logger.info({ damage: damage.reason }, 'the damage is mended')
}

/** Returns the function that stops it. */
export function startRepairs(deps: RepairDependencies): () => Promise<void> {
  const log = deps.catalog.store.damage
  if (!log) return async () => {}
  return repeat('repairing the store', PAUSE_MS, deps.logger, async (signal) => {
    const unrepaired = unrepairedDamage(deps.catalog.store)
    if (unrepaired.length === 0 || !deps.mayWrite()) return
    const found = unrepaired.filter(({ waiting }) => !waiting)
    if (found.length > 0) await queueLosses(deps, log, found, signal)
    else for (const damage of unrepaired) await updateWaiting(deps, log, damage)
  })
}
