import type { Config } from '../config/schema.js'
import { cql as cqlSchema } from '../config/sections/cql.js'
import type { Logger } from '../log.js'
import { storeFolder } from './level/folder.js'
import { openLevelStore } from './level/store.js'
import { createMemoryStore } from './memory/store.js'
import type { Store } from './store.js'

/** `path` is the data folder. A store that is opened `early` answers sooner, and needs `finishOpening` called. */
export async function openStore(
  path: string,
  config: Config['store'] & { early?: boolean },
  logger: Logger,
  cql: Config['cql'] = cqlSchema.parse({})
): Promise<Store> {
  if (config.location === 'memory') return createMemoryStore()
  // Only a cluster's nodes load the driver.
  if (config.location !== 'level') return (await import('./cql/store.js')).openCqlStore(config.location, cql, logger)
  return openLevelStore({ ...config, folder: storeFolder(path), logger })
}
