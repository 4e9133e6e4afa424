import { dataFolder } from '../../src/config/folder.js'
import { IpnidError } from '../../src/errors.js'
import { checkStore } from '../../src/maintenance/check.js'
import { counted, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'
import { keepOwner } from './keep-owner.js'

export async function check({ json, repair }: { json?: true; repair?: true }): Promise<void> {
  const path = dataFolder(process.env)
  keepOwner(path)
  const bar = progressBar('Checking')
  const { postings, records, problems } = await checkStore(path, bar.update, repair).finally(bar.stop)
  const isSound = problems.length === 0
  if (json) printJson({ Postings: postings, Records: records, Problems: problems, Repaired: repair && !isSound })
  else for (const line of [...problems, `Read ${counted(postings, 'posting')} and ${counted(records, 'record')}.`]) print(line)
  if (!isSound && !repair) {
    const advice = 'to mend it, run "ipnid check --repair" and start the node'
    throw new IpnidError('ERR_STORE_CORRUPT', `the store has ${counted(problems.length, 'problem')}; ${advice}`)
  }
  if (!json) print(isSound ? 'The store is sound.' : 'What is damaged is set aside. Start the node, and it fetches again what is lost.')
}
