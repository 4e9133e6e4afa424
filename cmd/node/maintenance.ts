import { resolve } from 'node:path'
import { dataFolder } from '../../src/config/folder.js'
import { IpnidError } from '../../src/errors.js'
import { restoreStore } from '../../src/maintenance/backup.js'
import { checkStore } from '../../src/maintenance/check.js'
import { counted, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'

export async function check({ json }: { json?: true }): Promise<void> {
  const bar = progressBar('Checking')
  const { postings, records, problems } = await checkStore(dataFolder(process.env), bar.update).finally(bar.stop)
  if (json) printJson({ Postings: postings, Records: records, Problems: problems })
  else for (const line of [...problems, `Read ${counted(postings, 'posting')} and ${counted(records, 'record')}.`]) print(line)
  if (problems.length > 0) throw new IpnidError('ERR_STORE_CORRUPT', `the store has ${counted(problems.length, 'problem')}`)
  if (!json) print('The store is sound.')
}

export async function restore(folder: string, { json }: { json?: true }): Promise<void> {
  const path = dataFolder(process.env)
  await restoreStore(resolve(folder), path)
  if (json) printJson({ Backup: resolve(folder), Path: path })
  else print(`Restored ${resolve(folder)} into ${path}`)
}
