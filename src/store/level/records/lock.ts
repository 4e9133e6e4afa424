/** Keeps other processes out of a store. The records' own LevelDB is not always open, so its lock will not do. */
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { Level } from 'level'
import { type Lock, lockRefusal, takeLock } from '../../../util/lock.js'

/** `folder` is the store's. It rejects as `takeLock` does. */
export async function lockStore(folder: string): Promise<Lock> {
  const lock = await takeLock(join(folder, 'lock'), folder)
  const records = join(folder, 'records')
  if (!existsSync(join(records, 'LOCK'))) return lock
  // An ipnid of format 1 locks only the records. With these options LevelDB tries that lock, and then fails before it reads anything.
  const refusal = await new Level(records, { createIfMissing: false, errorIfExists: true })
    .open()
    .catch((error: unknown) => lockRefusal(error, folder))
  if (!refusal) return lock
  await lock.release()
  throw refusal
}
