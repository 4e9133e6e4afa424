import { dataFolder } from '../../src/config/folder.js'
import { loadConfig } from '../../src/config/load.js'
import { migrate as copy } from '../../src/maintenance/migrate.js'
import { formatCount, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'
import { keepOwner } from './keep-owner.js'
import { createLogger } from './logger.js'

export async function migrate({ to, json }: { to: string; json?: true }): Promise<void> {
  const path = dataFolder(process.env)
  keepOwner(path)
  const { cql, log } = await loadConfig({ path, env: process.env })
  const logger = createLogger(log)
  const bar = progressBar('Copying')
  const { location, records, postings, resumed } = await copy({ path, to, cql, logger, onProgress: bar.update }).finally(bar.stop)
  if (json) return printJson({ Location: location, Records: records, Postings: postings, Resumed: resumed })
  print(
    `Copied ${formatCount(records)} records and ${formatCount(postings)} postings${resumed > 0 ? `, ${formatCount(resumed)} of them in an earlier run` : ''}.`
  )
  print(`Start each node with: ipnid daemon --store ${location}`)
}
