/** `ipnid restore FOLDER`. Everything is copied first, and then put in place by renames, the store last. */
import { constants, existsSync } from 'node:fs'
import { copyFile, readFile, rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import { storeFolder } from '../store/level/folder.js'
import { finishPrivateTree, listFiles, privateFolder, removeEmptyFolders, syncNames } from '../util/files.js'
import { type Lock, takeLock } from '../util/lock.js'
import { Incoming } from './clone/incoming.js'
import { copyOwnFiles, IDENTITY, OWN_FILES, PUBLISHER } from './own-files.js'

const NO_DATA = /^lock\/|(^|\/)(LOCK|LOG|LOG\.old)$/

export interface Restored {
  /** Which of the identity, the settings and the publisher were taken from the backup. */
  taken: string[]
  /** Which of them the data folder had already, and may have changed since the backup. */
  kept: string[]
  /** The folder to which another node's identity and settings were moved. */
  replaced?: string
}

async function isSameFile(name: string, backup: string, path: string): Promise<boolean> {
  const [theirs, ours] = await Promise.all([backup, path].map((folder) => readFile(join(folder, name)).catch(() => undefined)))
  return ours !== undefined && theirs?.equals(ours) === true
}

/** A data folder with the backup's identity keeps its own settings, which are newer. Any data folder keeps its publisher's chain. */
async function plan(backup: string, path: string): Promise<Restored> {
  const isSameNode = await isSameFile(IDENTITY, backup, path)
  const restored: Restored = { taken: [], kept: [] }
  for (const name of OWN_FILES) {
    if (!existsSync(join(backup, name)) || (await isSameFile(name, backup, path))) continue
    const isKept = name === PUBLISHER ? existsSync(join(path, name, 'chain')) : isSameNode && existsSync(join(path, name))
    restored[isKept ? 'kept' : 'taken'].push(name)
  }
  if (restored.taken.some((name) => existsSync(join(path, name))))
    restored.replaced = join(path, `replaced-${new Date().toISOString().replaceAll(/[-:.]/g, '')}`)
  return restored
}

/** If a step fails, those before it are taken back. */
async function putInPlace(staged: string, path: string, { taken, replaced }: Restored, commit: () => Promise<void>): Promise<void> {
  const done: [from: string, to: string][] = []
  const move = (from: string, to: string): Promise<unknown> => rename(from, to).then(() => done.unshift([from, to]))
  try {
    for (const name of taken) {
      if (replaced && existsSync(join(path, name))) await privateFolder(replaced).then(() => move(join(path, name), join(replaced, name)))
      await move(join(staged, name), join(path, name))
    }
    await syncNames(path)
    await commit()
  } catch (error) {
    for (const [from, to] of done) await rename(to, from)
    if (replaced) await removeEmptyFolders(replaced, replaced)
    throw error
  }
}

/** A backup that has been run has a lock. Its files would change under the copy while it is held. */
async function lockSource(store: string): Promise<Lock | undefined> {
  if (!existsSync(join(store, 'lock'))) return undefined
  return takeLock(join(store, 'lock'), store).catch((error: unknown) =>
    codeOf(error) === 'ERR_STORE_LOCKED' ? Promise.reject(error) : undefined
  )
}

async function restore(backup: string, path: string, isSecondNode: boolean): Promise<Restored> {
  const from = storeFolder(backup)
  const files = (await listFiles(from)).filter(({ name }) => !NO_DATA.test(name))
  const incoming = await Incoming.open(path)
  const staged = join(path, '.ipnid-restore')
  const removeStaged = (): Promise<void> => rm(staged, { recursive: true, force: true })
  try {
    await incoming.prepare('backup', files)
    for (const { name } of files) await copyFile(join(from, name), join(incoming.folder, name), constants.COPYFILE_FICLONE)
    const restored = isSecondNode ? { taken: [], kept: [] } : await plan(backup, path)
    await removeStaged()
    await privateFolder(staged)
    await copyOwnFiles(backup, staged, restored.taken)
    await finishPrivateTree(staged)
    await putInPlace(staged, path, restored, () => incoming.commit())
    return restored
  } finally {
    await removeStaged().finally(() => incoming.close(false))
  }
}

/** `path` is the data folder, which must have no store. A second node gets only the store, and so an identity of its own. */
export async function restoreBackup(backup: string, path: string, isSecondNode = false): Promise<Restored> {
  if (!existsSync(join(storeFolder(backup), 'records', 'CURRENT')))
    throw new IpnidError('ERR_BACKUP', `${backup} is not a backup, or one that was cut short: it has no store that can be read`)
  const lock = await lockSource(storeFolder(backup))
  try {
    return await restore(backup, path, isSecondNode)
  } catch (cause) {
    throw cause instanceof IpnidError ? cause : new IpnidError('ERR_RESTORE', `${backup} was not restored: ${messageOf(cause)}`, { cause })
  } finally {
    await lock?.release()
  }
}
