import { resolve } from 'node:path'
import { expandHome } from '../../config/folder.js'
import type { Config } from '../../config/schema.js'
import { locationKind } from '../../config/sections/mirror.js'
import { FolderStore } from './folder.js'
import { HttpStore } from './http.js'
import { S3Store } from './s3.js'
import type { MirrorStore, WritableStore } from './store.js'

/** `path` is the data folder. Nothing is touched until the first call. */
export function openWritable(location: string, path: string, config: () => Config): WritableStore {
  if (locationKind(location) === 's3') return new S3Store(location, config().mirror)
  const folder = resolve(path, expandHome(location))
  return new FolderStore({ folder, dataFolder: path }, () => (config().store.location === 'level' ? 2 * config().store.minFreeDisk : 0))
}

export function openReadable(location: string, path: string, config: () => Config): MirrorStore {
  return locationKind(location) === 'http' ? new HttpStore(location) : openWritable(location, path, config)
}
