/**
 * A checkpoint is the store as a crash at one moment would leave it, made of hard links: it takes no time or room to speak of.
 * It must be copied before it is opened, since LevelDB may overwrite a table that was unfinished then, and that is the store's own file.
 */
import { copyFile, link, mkdir, readdir, rename } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { codeOf } from '../../../errors.js'
import { takeVersion } from '../records/live-copy.js'
import type { RunSet } from '../runs/run-set.js'

const TABLE = /^\d+\.(ldb|sst)$/
const LOG = /^(\d+\.log|REPLAY)$/
/** LevelDB's lock, and its messages. */
const NO_DATA = /^(LOCK|LOG|LOG\.old)$/

async function checkpointRecords(from: string, to: string): Promise<void> {
  await takeVersion(from, to, async () => {
    const [present, linked] = await Promise.all([readdir(from), readdir(to).then((names) => new Set(names))])
    const names = present.filter((name) => TABLE.test(name) || LOG.test(name))
    const missing = names.filter((name) => !linked.has(name))
    // A file that vanishes was obsolete already, or else the manifest has grown.
    const unlessGone = (error: unknown): unknown => codeOf(error) === 'ENOENT' || Promise.reject(error)
    await Promise.all(missing.map((name) => link(join(from, name), join(to, name)).catch(unlessGone)))
    return names
  })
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
