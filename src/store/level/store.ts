import { existsSync } from 'node:fs'
import { realpath } from 'node:fs/promises'
import { endianness } from 'node:os'
import { join, sep } from 'node:path'
import '../../polyfills.js'
import { IpnidError } from '../../errors.js'
import { type Logger, silentLogger } from '../../log.js'
import { folderSize } from '../../util/files.js'
import { type DamageLog, type Store, StoreError } from '../store.js'
import { copyStore } from './upkeep/backup.js'
import { checkpoint } from './upkeep/checkpoint.js'
import { countPostings } from './postings/count-postings.js'
import { LevelDamageLog } from './upkeep/damage-log.js'
import { type OpenMode, RecordDatabase } from './records/database.js'
import { Corruption } from './records/leveldb/table.js'
import { newSeed } from './postings/posting.js'
import { FORMAT_VERSION, SNAPSHOTS, storeFolder } from './folder.js'
import { LevelPostings } from './postings/postings.js'
import { LevelRecords } from './records/records.js'
import { RunSet } from './runs/run-set.js'
import { ALL_SEALED, VERSION_KEY } from './records/seal.js'
import { SlotFile } from './slots/slot-file.js'
import { type Verified, verifyRuns } from './upkeep/verify.js'

const SEED_KEY = '!seed'

interface LevelOptions {
  folder: string
  bufferSize: number
  filterMemory: number
  /** Milliseconds in which the background scrub reads the whole store. Absent: no scrub. */
  scrubInterval?: number
  /** The default is `run`. */
  mode?: OpenMode
  /** Do only what reads need, and leave the rest to `finishOpening`. */
  early?: boolean
  logger: Logger
}

export interface LevelStore extends Store {
  readonly damage: DamageLog
  readonly records: LevelRecords
  /** Puts a loss of records on record that the store could not see by itself. */
  reportLoss(reason: string): Promise<void>
  verify(report: (problem: string) => void, onProgress?: (done: number, total: number) => void): Promise<Verified>
}

export async function openLevelStore(options: LevelOptions): Promise<LevelStore> {
  try {
    return await openChecking(options.early ? 0 : undefined, options)
  } catch (error) {
    if (![error, (error as Error).cause].some((each) => each instanceof Corruption)) throw error
    // The opening has needed a row of a damaged table that it had not checked.
    return openChecking(Infinity, options)
  }
}

/** `checkedBytes` is how much of the records' tables is checked first. */
async function openChecking(checkedBytes: number | undefined, options: LevelOptions): Promise<LevelStore> {
  const { folder, bufferSize, filterMemory, scrubInterval, mode = 'run', early, logger } = options
  if (endianness() !== 'LE') throw new StoreError('ERR_STORE_VERSION', 'the LevelDB store needs a little-endian processor')
  if ((await realpath(folder).catch(() => folder)).split(sep).includes(SNAPSHOTS))
    throw new StoreError(
      'ERR_STORE_LOCKED',
      `${folder} lies in ${SNAPSHOTS}, which shares its files with a running store; use "ipnid restore"`
    )
  const damage = new LevelDamageLog(logger)
  let slots: SlotFile | undefined
  let hasLostRecords = false
  function lossRow(reason: string): [string, string] {
    hasLostRecords = true
    slots?.discard()
    return damage.report({ lost: 'records', reason })
  }
  const database = await RecordDatabase.open(join(folder, 'records'), logger, mode, lossRow, checkedBytes)
  const runs = new RunSet(join(folder, 'runs'), database, damage, filterMemory, mode === 'check', logger)
  let postings: LevelPostings
  let seed: Int32Array
  try {
    seed = await checkFormat(database, folder, mode)
    await damage.load(database)
    await runs.open()
    postings = new LevelPostings(database, runs, seed, bufferSize, logger)
    await postings.log.replay()
    await postings.lists.load()
    if (mode !== 'check') slots = await SlotFile.open(folder, database, !hasLostRecords, logger)
    if (mode === 'repair') await database.write([]).then(() => database.reseal())
    else if (!early) database.begin()
    if (scrubInterval) for (const part of [postings, database]) part.scrubEvery(scrubInterval)
  } catch (error) {
    await slots?.close()
    await runs.close()
    await database.close()
    throw error
  }
  return {
    folder,
    records: new LevelRecords(database),
    postings,
    shared: slots && { slots, sharePostings: (send) => postings.shareWith(send) },
    damage: { list: () => damage.list(), update: (entry) => damage.update(entry), countPostings: () => countPostings(postings, runs) },
    reportLoss: (reason) => database.write([lossRow(reason)]),
    verify: (report, onProgress) => verifyRuns(runs, postings.log.words(), seed, report, onProgress),
    finishOpening: () => database.finishOpening(),
    fault: () => database.fault,
    stats: async () => ({
      merging: postings.merger.busy,
      postings: runs.runs.reduce((sum, run) => sum + run.info.postings, postings.log.postings),
      runs: runs.runs.length,
      bytesWritten: runs.bytesWritten + database.bytesWritten,
      bytes: await folderSize(folder)
    }),
    backup: (target) => postings.merger.exclusive(() => copyStore(database, runs, target)),
    checkpoint: (target) => checkpoint(join(folder, 'records'), runs, target),
    async close() {
      database.stopRetrying()
      await postings.close()
      await runs.close()
      await slots?.close()
      await database.close()
    }
  }
}

async function isEmpty(database: RecordDatabase): Promise<boolean> {
  for await (const _ of database.storedRows('', '~')) return false
  return true
}

/** Stamps a new store, refuses any format but ours, and returns the seed of the store's hashes. */
async function checkFormat(database: RecordDatabase, folder: string, mode: OpenMode): Promise<Int32Array> {
  const isNew = !database.exists || (await isEmpty(database))
  const isLost = isNew ? (await folderSize(join(folder, 'runs'))) > 0 : !database.get(SEED_KEY) && !database.get(VERSION_KEY)
  if (isLost) {
    throw new StoreError('ERR_STORE_CORRUPT', `the store in ${folder} has lost its records: restore a backup, or move it away`)
  }
  if (isNew && mode === 'check') throw new IpnidError('ERR_NOT_FOUND', `there is no store in ${folder} yet`)
  if (isNew)
    await database.write([
      [VERSION_KEY, FORMAT_VERSION],
      ['!form', 'packed'],
      [ALL_SEALED, '1'],
      [SEED_KEY, newSeed().join()]
    ])
  const version = database.get(VERSION_KEY)
  // Each format only adds to the one before. The stamp goes out with the first write, from which on an older ipnid must refuse the store.
  if (version === '1' || version === '2') database.stage([VERSION_KEY, FORMAT_VERSION])
  else if (version !== FORMAT_VERSION) {
    throw new StoreError(
      'ERR_STORE_VERSION',
      `the store in ${folder} has format version ${version ?? 'none'}; this ipnid reads version 1, 2 or ${FORMAT_VERSION}`
    )
  }
  return Int32Array.from((database.get(SEED_KEY) as string).split(','), Number)
}

/** Opens the LevelDB store of a data folder that no node has open. It creates none. */
export async function openStoppedStore(path: string, mode: 'check' | 'repair'): Promise<LevelStore> {
  const folder = storeFolder(path)
  if (!existsSync(join(folder, 'records'))) throw new IpnidError('ERR_NOT_FOUND', `there is no store in ${path}`)
  return openLevelStore({ folder, bufferSize: 0, filterMemory: 0, mode, logger: silentLogger })
}
