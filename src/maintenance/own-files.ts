/** What makes a node this node, beside its store. A backup has these, and a snapshot for another node never does. */
import { constants, existsSync } from 'node:fs'
import { copyFile, readdir } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf } from '../errors.js'
import { copyLiveDatabase } from '../store/level/records/live-copy.js'
import { privateFolder } from '../util/files.js'

export const IDENTITY = 'identity.key'
export const CONFIG = 'config.json'
export const PUBLISHER = 'publisher'
/** In the order in which they are put in place: a folder that has the identity has the rest. */
export const OWN_FILES = [PUBLISHER, CONFIG, IDENTITY]

/** Files that belong to a running process, and are not copied. */
const TRANSIENT = /^(lock|control\.json.*)$/
const LEVELDB_FILE = /^(CURRENT|LOCK|LOG(\.old)?|MANIFEST-\d+|\d+\.(ldb|log|dbtmp))$/

/** What is absent, or is deleted meanwhile, is left out. Links are followed. */
async function copyEntry(from: string, to: string): Promise<void> {
  try {
    const names = await readdir(from).catch((error: unknown) => (codeOf(error) === 'ENOTDIR' ? undefined : Promise.reject(error)))
    await (names ? copyFolder(from, to, names) : copyFile(from, to, constants.COPYFILE_FICLONE))
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || existsSync(from)) throw error
  }
}

/** A database goes first: the files beside it are written before the records that name them. */
async function copyFolder(from: string, to: string, names: string[]): Promise<void> {
  const isDatabase = names.includes('CURRENT')
  await (isDatabase ? copyLiveDatabase(from, to) : privateFolder(to))
  for (const name of await readdir(from))
    if (!TRANSIENT.test(name) && !LEVELDB_FILE.test(name)) await copyEntry(join(from, name), join(to, name))
}

/** From one data folder into a new one. A publisher may be running in the first. */
export async function copyOwnFiles(from: string, to: string, names = OWN_FILES): Promise<void> {
  for (const name of names) await copyEntry(join(from, name), join(to, name))
}
