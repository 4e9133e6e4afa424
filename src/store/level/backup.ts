import { constants } from 'node:fs'
import { copyFile, mkdir, readdir } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { Level } from 'level'
import type { RecordDatabase } from './database.js'
import { syncFolder } from './files.js'
import { Run } from './run.js'
import type { RunSet } from './run-set.js'

const ROWS_A_BATCH = 1000

/** Copies the records as of one moment, and the runs that they name. The caller keeps merges away meanwhile. */
export async function copyStore(database: RecordDatabase, set: RunSet, folder: string): Promise<void> {
  const { rows, runs } = await set.hold(async () => ({
    rows: database.db.iterator<string, Buffer>({ valueEncoding: 'buffer' }),
    runs: set.runs
  }))
  try {
    for (const run of runs) await copyRun(run, join(folder, 'runs', basename(run.folder)))
    const copy = new Level<string, Buffer>(join(folder, 'records'), { valueEncoding: 'buffer' })
    try {
      for (let some = await rows.nextv(ROWS_A_BATCH); some.length > 0; some = await rows.nextv(ROWS_A_BATCH)) {
        await copy.batch(some.map(([key, value]) => ({ type: 'put', key, value })))
      }
    } finally {
      await copy.close()
    }
    await syncFolder(copy.location)
  } finally {
    await rows.close()
  }
}

async function copyRun(run: Run, folder: string): Promise<void> {
  await mkdir(folder, { recursive: true })
  for (const name of await readdir(run.folder)) {
    // Closing any descriptor of the lock file would release this process's lock on it.
    if (name === 'LOCK') continue
    await copyFile(join(run.folder, name), join(folder, name), constants.COPYFILE_FICLONE)
  }
  await (await Run.open(run.info, folder)).close()
  await syncFolder(folder)
}
