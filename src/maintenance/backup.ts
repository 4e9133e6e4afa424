/**
 * A backup is a data folder, so it can be checked, or run, as it is. It grows in a folder of its own inside the target:
 *
 *   UNFINISHED   is being filled
 *   FINISHED     the same, once it is whole and synced, while its entries move up. The store moves last.
 *
 * So a target with a store is whole, and a backup that is run again knows which entries a killed one has left.
 */
import { readFile, realpath, rename, rm, writeFile } from 'node:fs/promises'
import { dirname, join, resolve, sep } from 'node:path'
import { type Catalog, caughtUp } from '../catalog/catalog.js'
import { refuseUrl } from '../config/local-path.js'
import { type Overrides, withOverrides } from '../config/overrides.js'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import { storeFolder } from '../store/level/folder.js'
import { finishPrivateTree, namesIn, privateFolder, removeEmptyFolders, syncNames } from '../util/files.js'
import { takeLock } from '../util/lock.js'
import { CONFIG, copyOwnFiles, OWN_FILES, PUBLISHER } from './own-files.js'

const UNFINISHED = '.ipnid-backup-unfinished'
const FINISHED = '.ipnid-backup-finished'
const LOCK = '.ipnid-backup-lock'
/** What a killed backup of the first release has left. */
const OLD_UNFINISHED = /^store\.partial-\d+$/
const STORE = storeFolder('')

const remove = (path: string): Promise<void> => rm(path, { recursive: true, force: true })

/** The entries that a backup which was cut short has left, in the order to delete them. Any other entry is refused. */
async function leftovers(folder: string): Promise<string[]> {
  const names = (await namesIn(folder)).filter((name) => name !== LOCK)
  const waiting = await namesIn(join(folder, FINISHED))
  const moved = waiting.includes(STORE) ? OWN_FILES.filter((name) => !waiting.includes(name)) : []
  const left = [...moved, FINISHED, UNFINISHED, ...names.filter((name) => OLD_UNFINISHED.test(name))]
  if (names.some((name) => !left.includes(name))) throw new IpnidError('ERR_BACKUP', `${folder} is not empty`)
  return left
}

/** A folder inside what is copied would be copied into itself. */
async function refuseInside(folder: string, path: string): Promise<void> {
  const real = (each: string): Promise<string> => realpath(each).catch(() => each)
  for (const name of [STORE, PUBLISHER]) {
    if (`${await real(folder)}${sep}`.startsWith(`${await real(join(path, name))}${sep}`))
      throw new IpnidError('ERR_BACKUP', `${folder} lies inside the node's own ${name}/`)
  }
}

async function fill(folder: string, write: (into: string) => Promise<void>): Promise<void> {
  const clear = async (): Promise<void> => {
    for (const name of await leftovers(folder)) await remove(join(folder, name))
  }
  await clear()
  try {
    await privateFolder(join(folder, UNFINISHED))
    await write(join(folder, UNFINISHED))
    await finishPrivateTree(join(folder, UNFINISHED))
    await rename(join(folder, UNFINISHED), join(folder, FINISHED))
    const names = await namesIn(join(folder, FINISHED))
    for (const name of [...OWN_FILES, STORE].filter((each) => names.includes(each))) {
      await syncNames(folder)
      await rename(join(folder, FINISHED, name), join(folder, name))
    }
  } catch (error) {
    await remove(join(folder, UNFINISHED))
      .then(clear)
      .catch(() => {})
    throw error
  }
  await remove(join(folder, FINISHED))
  for (const each of [folder, dirname(folder)]) await syncNames(each)
}

/** Without them a restored node could serve what this one blocks, or listen where this one does not. */
async function addOverrides(file: string, overrides: Overrides): Promise<void> {
  const copied = await readFile(file).catch((error: unknown) => (codeOf(error) === 'ENOENT' ? Buffer.from('{}') : Promise.reject(error)))
  const text = withOverrides(copied, overrides)
  if (text === undefined) return
  // The copy has the mode of the node's file, which may be read-only.
  await remove(file)
  await writeFile(file, text)
}

/** Copies the store, the identity, the settings and the publisher into a folder that is empty or absent. */
export async function backUpStore(catalog: Catalog, target: string, overrides: Overrides): Promise<void> {
  const { store } = catalog
  const backup = store.backup?.bind(store)
  if (!backup || !store.folder)
    throw new IpnidError('ERR_BACKUP', 'only a LevelDB store can be backed up this way; a CQL database has its own snapshots')
  const [folder, path] = [resolve(refuseUrl(target, "a backup's folder")), dirname(store.folder)]
  let created: string | undefined
  try {
    await leftovers(folder)
    created = await privateFolder(folder)
    await refuseInside(folder, path)
    const lock = await takeLock(join(folder, LOCK), folder)
    await fill(folder, async (into) => {
      await caughtUp(catalog)
      await backup(storeFolder(into))
      // The publisher comes after the store, which thus knows no advertisement that the chain lacks.
      await copyOwnFiles(path, into)
      await addOverrides(join(into, CONFIG), overrides)
    }).finally(() => lock.release().then(() => remove(join(folder, LOCK))))
  } catch (cause) {
    await removeEmptyFolders(folder, created)
    if (cause instanceof IpnidError && cause.code === 'ERR_BACKUP') throw cause
    throw new IpnidError('ERR_BACKUP', `the backup to ${folder} failed: ${messageOf(cause)}`, { cause })
  }
}
