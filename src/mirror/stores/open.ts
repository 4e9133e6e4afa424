import { resolve } from 'node:path'
import { expandHome } from '../../config/folder.js'
import type { Config } from '../../config/schema.js'
import { locationKind } from '../../config/sections/mirror.js'
import { FolderStore } from './folder.js'
import { HttpStore } from './http.js'
import { S3Store } from './s3.js'
import type { MirrorStore, WritableStore } from './store.js'

type Opener<Store> = (location: string, settings: Config['mirror'], dataFolder: string | undefined, config: () => Config) => Store

/** Nothing is touched until the first call. */
export const openWritable: Opener<WritableStore> = (location, settings, dataFolder, config) => {
  if (locationKind(location) === 's3') return new S3Store(location, settings)
  const folder = resolve(dataFolder ?? '', expandHome(location))
  return new FolderStore({ folder, dataFolder }, () => (config().store.location === 'level' ? 2 * config().store.minFreeDisk : 0))
}

export const openReadable: Opener<MirrorStore> = (location, ...rest) =>
  locationKind(location) === 'http' ? new HttpStore(location) : openWritable(location, ...rest)
