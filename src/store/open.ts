import { join } from 'node:path'
import type { Config } from '../config/schema.js'
import type { Logger } from '../log.js'
import { openLevelStore } from './level/store.js'
import { createMemoryStore } from './memory/store.js'
import { type Store, StoreError } from './store.js'

export function storeFolder(path: string): string {
  return join(path, 'store')
}

/** `path` is the data folder. */
export async function openStore(path: string, config: Config['store'], logger: Logger): Promise<Store> {
  if (config.location === 'memory') return createMemoryStore()
  if (config.location !== 'level') throw new StoreError('ERR_STORE_UNAVAILABLE', 'this build has no CQL store')
  return openLevelStore({ folder: storeFolder(path), bufferSize: config.bufferSize, filterMemory: config.filterMemory, logger })
}
