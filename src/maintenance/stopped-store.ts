import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { IpnidError } from '../errors.js'
import { silentLogger } from '../log.js'
import { storeFolder } from '../store/level/folder.js'
import { type LevelStore, openLevelStore } from '../store/level/store.js'

/** Opens the LevelDB store of a data folder that no node has open. It creates none. */
export async function openStoppedStore(path: string, mode: 'check' | 'repair'): Promise<LevelStore> {
  const folder = storeFolder(path)
  if (!existsSync(join(folder, 'records'))) throw new IpnidError('ERR_NOT_FOUND', `there is no store in ${path}`)
  return openLevelStore({ folder, bufferSize: 0, filterMemory: 0, mode, logger: silentLogger })
}
