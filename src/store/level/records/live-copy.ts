/** Copies a LevelDB that another process may have open, and that may be writing and compacting, as a crash would leave it. */
import { constants } from 'node:fs'
import { copyFile, readdir, readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf } from '../../../errors.js'
import { privateFolder } from '../../../util/files.js'
import { tableName } from './leveldb/coding.js'
import { readLog } from './leveldb/log.js'
import { decodeVersion } from './leveldb/version.js'
import { logName, numbersOf } from './recovery/files.js'

const MAX_PASSES = 100

async function readManifest(folder: string): Promise<{ name: string; bytes: Buffer }> {
  const name = (await readFile(join(folder, 'CURRENT'), 'utf8')).trim()
  return { name, bytes: await readFile(join(folder, name)) }
}

/**
 * Repeats `take`, which puts the tables and logs of a manifest into `to` and gives their names, until LevelDB has not changed its
 * set of tables meanwhile. Each pass has only the newest tables left to take, and so is shorter than the last.
 */
export async function takeVersion(from: string, to: string, take: (manifest: Buffer) => Promise<string[]>): Promise<void> {
  await privateFolder(to)
  for (let pass = 1; pass <= MAX_PASSES; pass++) {
    try {
      const manifest = await readManifest(from)
      const wanted = new Set(await take(manifest.bytes))
      const now = await readManifest(from)
      if (now.name !== manifest.name || !now.bytes.equals(manifest.bytes)) continue
      for (const name of await readdir(to)) if (!wanted.has(name)) await rm(join(to, name))
      await writeFile(join(to, manifest.name), manifest.bytes)
      return await writeFile(join(to, 'CURRENT'), `${manifest.name}\n`)
    } catch (error) {
      // A file that stays missing is damage, and one that was compacted away is not asked for again.
      if (codeOf(error) !== 'ENOENT' || pass === MAX_PASSES) throw error
    }
  }
  throw new Error(`the tables of ${from} change faster than they can be copied`)
}

/** The copy has every write that was finished before the call. `to` must be new. */
export function copyLiveDatabase(from: string, to: string): Promise<void> {
  const copy = (name: string): Promise<void> => copyFile(join(from, name), join(to, name), constants.COPYFILE_FICLONE)
  /** The tables of earlier passes: they never change. */
  const copied = new Set<string>()
  return takeVersion(from, to, async (manifest) => {
    const tables = decodeVersion(readLog(manifest).records).tables.map(({ number }) => tableName(number))
    for (const name of tables) if (!copied.has(name)) await copy(name).then(() => copied.add(name))
    // Only the last of these logs still grows, so what is copied has no hole.
    const logs = numbersOf(await readdir(from), '.log').map(logName)
    for (const name of logs) await copy(name)
    return [...tables, ...logs]
  })
}
