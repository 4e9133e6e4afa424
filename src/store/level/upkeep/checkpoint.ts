/**
 * A checkpoint is the store as a crash at one moment would leave it, made of hard links: it takes no time or room to speak of.
 * It must be copied before it is opened, since LevelDB may overwrite a table that was unfinished then, and that is the store's own file.
 */
import { copyFile, link, mkdir, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { codeOf } from '../../../errors.js'
import type { RunSet } from '../runs/run-set.js'

const TABLE = /^\d+\.(ldb|sst)$/
const LOG = /^(\d+\.log|REPLAY)$/
/** LevelDB's lock, and its messages. */
const NO_DATA = /^(LOCK|LOG|LOG\.old)$/
const MAX_PASSES = 100

/** Links the tables and logs that `to` lacks, and copies the manifest. False if LevelDB has changed its set of tables meanwhile. */
async function linkVersion(from: string, to: string): Promise<boolean> {
  const current = await readFile(join(from, 'CURRENT'), 'utf8')
  const manifestName = current.trim()
  const manifest = await readFile(join(from, manifestName))
  const [present, linked] = await Promise.all([readdir(from), readdir(to).then((names) => new Set(names))])
  const names = present.filter((name) => TABLE.test(name) || LOG.test(name))
  await Promise.all(
    names.map(async (name) => {
      if (linked.delete(name)) return
      // A file that vanishes was obsolete already, or else the manifest has grown.
      await link(join(from, name), join(to, name)).catch((error: unknown) => {
        if (codeOf(error) !== 'ENOENT') throw error
      })
    })
  )
  const now = await stat(join(from, manifestName)).catch(() => undefined)
  await Promise.all([...linked].map((name) => rm(join(to, name))))
  if (now?.size !== manifest.length) return false
  await writeFile(join(to, manifestName), manifest)
  await writeFile(join(to, 'CURRENT'), current)
  return true
}

/** LevelDB compacts meanwhile. Each pass has only the newest files left to link, and so is shorter than the last. */
async function checkpointRecords(from: string, to: string): Promise<void> {
  await mkdir(to, { recursive: true })
  for (let pass = 1; !(await linkVersion(from, to)); pass++)
    if (pass === MAX_PASSES) throw new Error("the records' tables change faster than they can be linked")
  // A log grows, and would soon name runs that the checkpoint lacks.
  for (const name of (await readdir(to)).filter((each) => LOG.test(each))) {
    await copyFile(join(to, name), join(to, 'copy'))
    await rename(join(to, 'copy'), join(to, name))
  }
}

/** `records` is the folder of the open records database. No run is added or merged away meanwhile. */
export function checkpoint(records: string, set: RunSet, folder: string): Promise<void> {
  return set.hold(async () => {
    await checkpointRecords(records, join(folder, 'records'))
    for (const run of set.runs) {
      const to = join(folder, 'runs', basename(run.folder))
      await mkdir(to, { recursive: true })
      const names = (await readdir(run.folder)).filter((name) => !NO_DATA.test(name))
      await Promise.all(names.map((name) => link(join(run.folder, name), join(to, name))))
    }
  })
}
