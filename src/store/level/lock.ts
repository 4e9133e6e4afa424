/** Keeps other processes out of a store. Node cannot lock a file, and the records' own LevelDB is not always open, so an empty one does it. */
import { existsSync } from 'node:fs'
import { readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { Level } from 'level'
import { codeOf } from '../../errors.js'
import { StoreError } from '../store.js'

/** Absent when it fails for any other reason than another holder, as on a disk that cannot be written. */
async function hold(folder: string, db: Level): Promise<Level | undefined> {
  try {
    await db.open()
    return db
  } catch (error) {
    const { cause } = error as Error
    if (codeOf(cause) !== 'LEVEL_LOCKED' || !/already held|temporarily unavailable|used by another/.test((cause as Error).message))
      return undefined
    throw new StoreError('ERR_STORE_LOCKED', `${folder} is in use by another process`, { cause })
  }
}

/** `folder` is the store's. The result is to be closed; it is absent where the disk takes no lock. */
export async function lockStore(folder: string): Promise<Level | undefined> {
  const [records, path] = [join(folder, 'records'), join(folder, 'lock')]
  const take = (): Promise<Level | undefined> => hold(folder, new Level(path))
  let lock = await take()
  if (!lock) {
    // A power cut may have left its files unusable.
    for (const name of await readdir(path).catch(() => [])) if (name !== 'LOCK') await rm(join(path, name)).catch(() => {})
    lock = await take()
  }
  try {
    // An ipnid of format 1 locks only the records. With these options LevelDB tries that lock, and then fails before it reads anything.
    if (existsSync(records)) await hold(folder, new Level(records, { createIfMissing: false, errorIfExists: true }))
    return lock
  } catch (error) {
    await lock?.close()
    throw error
  }
}
