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

const MAX_PROBLEMS = 100

/** What a live advertisement lacks, if anything. */
async function lackOf(recordStore: RecordStore, directory: Directory, ad: AdRecord, stored: Set<number>): Promise<string | undefined> {
  const claim = directory.claims.get(ad.claim ?? 0)
  if (!claim || ad.number === undefined || ad.position[0] < directory.floorOf(claim)) return undefined
  const context = await recordStore.get(keys.context(contextOf(ad), claim.id))
  if (!context) return 'its context'
  if (!isLive(ad.position, context, directory.floorOf(claim))) return undefined
  if (!(await recordStore.get(keys.number(ad.number)))) return 'the record of its number'
  if (ad.queue && !(await recordStore.get(keys.queued(ad.queue, claim.publisher, ad.number)))) return 'its place in the queue of entries'
  return ad.count && !stored.has(ad.replaced ?? ad.number) ? 'its postings' : undefined
}

/** Reads the whole LevelDB store of a data folder that no node has open. */
export async function checkStore(
  path: string,
  onProgress?: (done: number, total: number) => void
): Promise<{ postings: number; records: number; problems: string[] }> {
  const folder = storeFolder(path)
  if (!existsSync(join(folder, 'records'))) throw new IpnidError('ERR_NOT_FOUND', `there is no store in ${path}`)
  const store = await openLevelStore({ folder, bufferSize: 0, filterMemory: 0, logger: silentLogger })
  const problems: string[] = []
  const report = (problem: string): unknown => problems.length < MAX_PROBLEMS && problems.push(problem)
  let records = 0
  try {
    const { postings, numbers } = await store.verify(report, onProgress)
    const recordStore = new RecordStore(store.records)
    try {
      const directory = await Directory.load(recordStore)
      for await (const { key, value } of recordStore.dump((error) => report(error.message))) {
        const { table, group, item } = key
        records++
        try {
          const lack = table === 'ads' && (await lackOf(recordStore, directory, value as AdRecord, numbers))
          if (lack) report(`the advertisement ${group} of ${item} has lost ${lack}`)
        } catch (error) {
          report(`the record ${group} ${item} of ${table} cannot be read: ${messageOf(error)}`)
        }
      }
    } catch (error) {
      report(messageOf(error))
    }
    return { postings, records, problems }
  } finally {
    await store.close()
  }
}
