import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { Directory } from '../catalog/directory.js'
import { contextOf } from '../catalog/numbers.js'
import { RecordStore } from '../catalog/record-store.js'
import { isLive } from '../catalog/liveness.js'
import { type AdRecord, keys } from '../catalog/records.js'
import { IpnidError, messageOf } from '../errors.js'
import { silentLogger } from '../log.js'
import { openLevelStore } from '../store/level/store.js'
import { storeFolder } from '../store/open.js'
import type { Store } from '../store/store.js'
import { readableRecords } from './mend/unreadable.js'

const MAX_PROBLEMS = 100

/** Whether a number has postings. */
type IsStored = (number: number) => boolean

/** What a live advertisement lacks, if anything. */
async function lackOf(recordStore: RecordStore, directory: Directory, ad: AdRecord, isStored: IsStored): Promise<string | undefined> {
  const claim = directory.claims.get(ad.claim ?? 0)
  if (!claim || ad.number === undefined || ad.position[0] < directory.floorOf(claim)) return undefined
  const context = await recordStore.get(keys.context(contextOf(ad), claim.id))
  if (!context) return 'its context'
  if (!isLive(ad.position, context, directory.floorOf(claim))) return undefined
  if (!(await recordStore.get(keys.number(ad.number)))) return 'the record of its number'
  if (ad.queue && !(await recordStore.get(keys.queued(ad.queue, claim.publisher, ad.number)))) return 'its place in the queue of entries'
  return ad.count && !isStored(ad.replaced ?? ad.number) ? 'its postings' : undefined
}

/** Returns how many records there are. */
async function checkRecords(store: Store, isStored: IsStored, report: (problem: string) => void): Promise<number> {
  const recordStore = new RecordStore(store.records)
  let records = 0
  try {
    const directory = await Directory.load(recordStore)
    for await (const { key, value } of recordStore.dump((error) => report(error.message))) {
      const { table, group, item } = key
      records++
      try {
        const lack = table === 'ads' && (await lackOf(recordStore, directory, value as AdRecord, isStored))
        if (lack) report(`the advertisement ${group} of ${item} has lost ${lack}`)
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
 * With `repair` it sets aside what is damaged, and puts the loss on record for the node to mend.
 */
export async function checkStore(
  path: string,
  onProgress?: (done: number, total: number) => void,
  repair = false
): Promise<{ postings: number; records: number; problems: string[] }> {
  const folder = storeFolder(path)
  if (!existsSync(join(folder, 'records'))) throw new IpnidError('ERR_NOT_FOUND', `there is no store in ${path}`)
  const store = await openLevelStore({ folder, bufferSize: 0, filterMemory: 0, mode: repair ? 'repair' : 'check', logger: silentLogger })
  const collect = (list: string[]) => (problem: string) => list.length < MAX_PROBLEMS && list.push(problem)
  const [ofFiles, ofRecords]: string[][] = [[], []]
  try {
    const { postings, numbers } = await store.verify(collect(ofFiles), onProgress)
    const open = store.damage.list().filter(({ mended }) => mended === undefined)
    // Postings that are known to be lost would only be listed again, one advertisement at a time.
    const isAwaited = (number: number): boolean =>
      open.some((damage) => damage.numbers?.some(([first, last]) => first <= number && number <= last))
    const records = await checkRecords(store, (number) => numbers.has(number) || isAwaited(number), collect(ofRecords))
    if (repair && ofRecords.length > 0) {
      if (!open.some(({ lost, waiting }) => lost === 'records' && !waiting)) await store.reportLoss(ofRecords[0])
      for await (const _ of readableRecords({ store, recordStore: new RecordStore(store.records) }));
    }
    const problems = new Set([...open.map(({ reason }) => reason), ...ofFiles, ...ofRecords])
    return { postings, records, problems: [...problems].slice(0, MAX_PROBLEMS) }
  } finally {
    await store.close()
  }
}
