import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { IpnidError } from '../errors.js'
import { storeFolder } from '../store/open.js'

/** The folder of a data folder's LevelDB store, for a command that must not create one by opening it. */
export function existingStoreFolder(path: string): string {
  const folder = storeFolder(path)
  if (!existsSync(join(folder, 'records'))) throw new IpnidError('ERR_NOT_FOUND', `there is no store in ${path}`)
  return folder
}

/** The refusal of a restore, which never replaces a store. */
export function occupied(store: string): IpnidError {
  return new IpnidError('ERR_BACKUP', `${store} already holds a store; stop the node and move that away first`)
}
