import { constants } from 'node:fs'
import { copyFile, mkdir, readdir } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { Level } from 'level'
import { syncFolder } from '../../../util/files.js'
import type { RecordDatabase } from '../records/database.js'
import { Run } from '../runs/run.js'
import type { RunSet } from '../runs/run-set.js'

const ROWS_A_BATCH = 1000

/** Copies the records as of one moment, and the runs that they name. The caller keeps merges away meanwhile. */
export async function copyStore(database: RecordDatabase, set: RunSet, folder: string): Promise<void> {
  await database.verify()
  const copy = new Level<string, Buffer>(join(folder, 'records'), { valueEncoding: 'buffer' })
  let runs: readonly Run[]
  try {
    await copy.open()
    const moment = await set.hold(async () => ({ rows: database.storedRows('', '~'), runs: set.runs }))
    runs = moment.runs
    let batch = copy.batch()
    for await (const [key, value] of moment.rows) {
      if (batch.put(key, value).length < ROWS_A_BATCH) continue
      await batch.write()
      batch = copy.batch()
    }
    await batch.write()
  } finally {
    await copy.close()
  }
  await syncFolder(copy.location)
  for (const run of runs) await copyRun(run, join(folder, 'runs', basename(run.folder)))
}

async function copyRun(run: Run, folder: string): Promise<void> {
  await mkdir(folder, { recursive: true })
  for (const name of await readdir(run.folder)) {
    await copyFile(join(run.folder, name), join(folder, name), constants.COPYFILE_FICLONE)
  }
  await (await Run.open(run.info, folder)).close()
  await syncFolder(folder)
}
