/** Gives a folder to one holder at a time, until that closes it or ends. Node cannot lock a file, so an empty LevelDB does it. */
import { mkdir, readdir, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Level } from 'level'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import { privateFolder } from './files.js'

export interface Lock {
  release(): Promise<void>
}

/** The messages that mean another holder: POSIX allows EAGAIN or EACCES. Any other failure to lock is refused with its own cause. */
const HELD = /already held|temporarily unavailable|try again|permission denied|used by another/i

/** The locks of this process, which must not be tried twice: a process loses its lock when it closes any descriptor of that file, as LevelDB does when it finds the lock taken. */
const heldHere = new Set<string>()

const causeOf = (error: unknown): unknown => (error as Error).cause ?? error

/** The refusal that stands for a failed opening of a LevelDB, if its lock was the cause. `what` is the locked thing's name. */
export function lockRefusal(error: unknown, what: string): IpnidError | undefined {
  const cause = causeOf(error)
  if (codeOf(cause) !== 'LEVEL_LOCKED') return undefined
  const why = HELD.test(messageOf(cause)) ? 'is in use by another process' : `cannot be locked: ${messageOf(cause)}`
  return new IpnidError('ERR_STORE_LOCKED', `${what} ${why}`, { cause })
}

/** Before it tries the lock, LevelDB renames LOG to LOG.old and writes a new one. With a folder and a file of those names it can do neither. */
async function blockMessages(folder: string): Promise<void> {
  if ((await stat(join(folder, 'LOG')).catch(() => undefined))?.isDirectory()) return
  await writeFile(join(folder, 'LOG.old'), '')
  await rm(join(folder, 'LOG'), { force: true })
  await mkdir(join(folder, 'LOG'))
}

async function open(folder: string, what: string, mayClear: boolean): Promise<Level> {
  const db = new Level(folder)
  try {
    await db.open()
    return db
  } catch (error) {
    const refusal = lockRefusal(error, what)
    if (refusal) throw refusal
    if (!mayClear || messageOf(causeOf(error)).includes('/LOCK:')) throw causeOf(error)
  }
  // LevelDB had the lock, and failed on its other files, which a power cut may have left unusable.
  for (const name of await readdir(folder)) if (!name.startsWith('LO')) await rm(join(folder, name), { force: true })
  return open(folder, what, false)
}

/** `folder` is for the lock alone. Rejects with `ERR_STORE_LOCKED`, or with the disk's own error if that takes no write. */
export async function takeLock(folder: string, what: string): Promise<Lock> {
  await privateFolder(folder)
  const { dev, ino } = await stat(folder, { bigint: true })
  const id = `${dev} ${ino}`
  if (heldHere.has(id)) throw new IpnidError('ERR_STORE_LOCKED', `${what} is in use by another process, or by this one`)
  heldHere.add(id)
  try {
    const db = await open(folder, what, true)
    await blockMessages(folder).catch(() => {})
    let released: Promise<void> | undefined
    return { release: () => (released ??= db.close().finally(() => heldHere.delete(id))) }
  } catch (error) {
    heldHere.delete(id)
    throw error
  }
}
