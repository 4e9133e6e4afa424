import { ResidentRecords } from '../catalog/records/resident-records.js'
import { contextOf } from '../catalog/contexts/numbers.js'
import { RecordStore } from '../catalog/records/record-store.js'
import { isLive } from '../catalog/garbage/liveness.js'
import { type AdRecord, keys } from '../catalog/records/records.js'
import { messageOf } from '../errors.js'
import { openStoppedStore } from '../store/level/store.js'
import { originalOf, type Store, unrepairedDamage } from '../store/store.js'
import { readableRecords } from './repair/losses.js'

const MAX_PROBLEMS = 100

/** Whether a number has postings. */
type IsStored = (number: number) => boolean

/** The part that a live advertisement has lost, if any, in words for a message. */
async function missingPart(
  recordStore: RecordStore,
  resident: ResidentRecords,
  ad: AdRecord,
  isStored: IsStored
): Promise<string | undefined> {
  const claim = resident.claims.get(ad.claim ?? 0)
  if (!claim || ad.number === undefined || ad.position[0] < resident.floorOf(claim)) return undefined
  const context = await recordStore.get(keys.context(contextOf(ad), claim.id))
  if (!context) return 'its context'
  if (!isLive(ad.position, context, resident.floorOf(claim))) return undefined
  if (!(await recordStore.get(keys.number(ad.number)))) return 'the record of its number'
  if (ad.queue && !(await recordStore.get(keys.queued(ad.queue, claim.publisher, ad.number)))) return 'its place in the queue of entries'
  return ad.count && !isStored(ad.replaced ?? ad.number) ? 'its postings' : undefined
}

/** Returns how many records there are. */
async function checkRecords(store: Store, isStored: IsStored, report: (problem: string) => void): Promise<number> {
  const recordStore = new RecordStore(store.records)
  let records = 0
  try {
    const resident = await ResidentRecords.load(recordStore)
    for await (const { key, value } of recordStore.dump((error) => report(error.message))) {
      const { table, group, item } = key
      records++
      try {
        const missing = table === 'ads' && (await missingPart(recordStore, resident, value as AdRecord, isStored))
        if (missing) report(`the advertisement ${group} of ${item} has lost ${missing}`)
      } catch (error) {
        report(`the record ${group} ${item} of ${table} cannot be read: ${messageOf(error)}`)
      }
    }
  } catch (error) {
    report(messageOf(error))
  }
  return records
}

/**
 * Reads the whole LevelDB store of a data folder that no node has open, and changes none of its data.
 * With `repair` it sets aside what is damaged, and puts the loss on record for the node to repair.
 */
export async function checkStore(
  path: string,
  onProgress?: (done: number, total: number) => void,
  repair = false
): Promise<{ postings: number; records: number; problems: string[] }> {
  const store = await openStoppedStore(path, repair ? 'repair' : 'check')
  const collect = (list: string[]) => (problem: string) => list.length < MAX_PROBLEMS && list.push(problem)
  const [fileProblems, recordProblems]: string[][] = [[], []]
  try {
    const { postings, isListed } = await store.verify(collect(fileProblems), onProgress)
    const unrepaired = unrepairedDamage(store)
    // Postings that are known to be lost would only be listed again, one advertisement at a time.
    const isKnownLost = (number: number): boolean =>
      unrepaired.some((damage) => damage.numbers?.some(([first, last]) => first <= number && number <= last))
    const isStored: IsStored = (number) => isListed(originalOf(store, number)) || isKnownLost(originalOf(store, number))
    const records = await checkRecords(store, isStored, collect(recordProblems))
    if (repair && recordProblems.length > 0) {
      if (!unrepaired.some(({ lost, waiting }) => lost === 'records' && !waiting)) await store.reportLoss(recordProblems[0])
      // Reading them all deletes those that cannot be decoded.
      for await (const _ of readableRecords({ store, recordStore: new RecordStore(store.records) }));
    }
    const problems = new Set([...unrepaired.map(({ reason }) => reason), ...fileProblems, ...recordProblems])
    return { postings, records, problems: [...problems].slice(0, MAX_PROBLEMS) }
  } finally {
    await store.close()
  }
}
