import { cp, mkdir, readdir, rename, rm } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { type Catalog, caughtUp } from '../catalog/catalog.js'
import { IpnidError, messageOf } from '../errors.js'
import { storeFolder } from '../store/open.js'
import { syncFolder } from '../util/files.js'
import { occupied } from './existing-store.js'

const namesIn = (folder: string): Promise<string[]> => readdir(folder).catch(() => [])

/** Fills the folder under another name and then renames it, so that a copy that was cut short is never taken for a store. */
async function createWhole(folder: string, fill: (partial: string) => Promise<void>): Promise<void> {
  const partial = `${folder}.partial-${process.pid}`
  await mkdir(dirname(folder), { recursive: true })
  await mkdir(partial)
  try {
    await fill(partial)
    await rename(partial, folder)
  } catch (error) {
    await rm(partial, { recursive: true, force: true })
    throw error
  }
}

/** A backup is a data folder that has only the store, so it can be checked, or run, as it is. */
export async function backUpStore(catalog: Catalog, folder: string): Promise<void> {
  const backup = catalog.store.backup?.bind(catalog.store)
  if (!backup) throw new IpnidError('ERR_BACKUP', 'only a LevelDB store can be backed up this way; a CQL database has its own snapshots')
  if ((await namesIn(folder)).length > 0) throw new IpnidError('ERR_BACKUP', `${folder} is not empty`)
  try {
    await caughtUp(catalog)
    await createWhole(storeFolder(resolve(folder)), backup)
  } catch (cause) {
    throw new IpnidError('ERR_BACKUP', `the backup to ${folder} failed: ${messageOf(cause)}`, { cause })
  }
}

/** `path` is the data folder, which must have no store. */
export async function restoreStore(backup: string, path: string): Promise<void> {
  const [from, to] = [storeFolder(backup), storeFolder(path)]
  if (!(await namesIn(join(from, 'records'))).includes('CURRENT'))
    throw new IpnidError('ERR_BACKUP', `${backup} is not a backup: it has no store`)
  if ((await namesIn(to)).length > 0) throw occupied(to)
  await createWhole(to, async (partial) => {
    await cp(from, partial, { recursive: true })
    for (const run of await namesIn(join(partial, 'runs'))) await syncFolder(join(partial, 'runs', run))
    await syncFolder(join(partial, 'records'))
  })
}
