/** `ipnid compare`. */
import { type CompareOptions, compareIndexers, type Comparison, type Verdict } from '../../src/compare/compare.js'
import { dataFolder } from '../../src/config/folder.js'
import { locationKind } from '../../src/config/sections/mirror.js'
import { IpnidError } from '../../src/errors.js'
import { peerArgument } from '../arguments.js'
import { urlOf } from '../client.js'
import { mirrorLocation } from '../node/flags.js'
import { counted, formatCount, print, printJson } from '../output.js'
import { type Progress, progressBar } from '../progress.js'
import { loggedMultihashes } from './logged-cids.js'

const EXIT = { differs: 2, 'not checked': 3 }
const SUBJECTS = {
  provider: 'The provider',
  head: 'Newest advertisement',
  addresses: 'Addresses',
  extended: 'Extended providers',
  content: 'Content',
  metadata: 'Metadata'
}

interface CompareFlags extends Pick<CompareOptions, 'sample' | 'rate' | 'dhstore' | 'mirror'> {
  file?: string
  provider?: string[]
  json?: true
}

function printVerdict({ provider, state, differences, reason }: Verdict): void {
  print(`${provider} ${reason ? `is not checked: ${reason}` : state}`)
  const advised = new Set<string>()
  for (const { kind, says, multihash, cause, mend } of differences) {
    print(`  ${SUBJECTS[kind]}${multihash ? `, as for ${multihash}` : ''}`)
    print(`    First:  ${says[0]}`)
    print(`    Second: ${says[1]}`)
    if (advised.size === advised.add(cause).size) continue
    print(`    Likely cause: ${cause}`)
    if (mend) print(`    To mend, on ${mend.on}: ${mend.command}`)
  }
}

function printComparison({ providers, lookups, unsampled }: Comparison): void {
  const [agreeing, differing, unchecked] = ['agrees', 'differs', 'not checked'].map((state) =>
    providers.filter((each) => each.state === state)
  )
  for (const verdict of [...differing, ...unchecked]) printVerdict(verdict)
  if (unchecked.length > 0) print('A mirror (--mirror) or a list of CIDs (--file) can give samples where a publisher does not.')
  if (unsampled.advertisements > 0)
    print(`Not checked, as their entries are gone, which is usual after a removal: ${counted(unsampled.advertisements, 'advertisement')}`)
  if (unsampled.files > 0) print(`Not checked, as the mirror cannot give them: ${counted(unsampled.files, 'file')}`)
  const counts = `${formatCount(agreeing.length)} alike, ${formatCount(differing.length)} different, ${formatCount(unchecked.length)} not checked`
  const outcome =
    differing.length > 0 ? 'They differ' : unchecked.length > 0 ? 'No difference was found, but not all is checked' : 'They agree'
  print(`${outcome}. ${counted(providers.length, 'provider')}: ${counts}; ${counted(lookups, 'multihash')} looked up.`)
}

export async function compare(first: string, second: string, flags: CompareFlags): Promise<void> {
  const [a, b] = [first, second].map((text) => urlOf(text, 'finder').href)
  if (a === b && !flags.dhstore) throw new IpnidError('ERR_USAGE', 'the two URLs name the same indexer')
  const mirror = flags.mirror === undefined ? undefined : mirrorLocation(flags.mirror)
  const isOnS3 = locationKind(mirror ?? '') === 's3'
  const config = isOnS3
    ? await (await import('../../src/config/load.js')).loadConfig({ path: dataFolder(process.env), env: process.env })
    : undefined

  let shown: { stage: string; bar: Progress } | undefined
  const comparison = await compareIndexers(a, b, {
    ...flags,
    mirror,
    mirrorSettings: config?.mirror,
    dhstore: flags.dhstore === undefined ? undefined : urlOf(flags.dhstore, 'finder').href,
    providers: flags.provider?.flatMap((list) => list.split(',')).map((peer) => peerArgument(peer)),
    multihashes: flags.file === undefined ? [] : await loggedMultihashes(flags.file),
    onProgress(stage, done, total) {
      if (shown?.stage !== stage) {
        shown?.bar.stop()
        shown = { stage, bar: progressBar(stage) }
      }
      shown.bar.update(done, total)
    }
  }).finally(() => shown?.bar.stop())

  if (comparison.providers.length === 0)
    throw new IpnidError('ERR_NOT_FOUND', 'neither indexer serves a provider, so there is nothing to compare')
  const worst = (['differs', 'not checked'] as const).find((state) => comparison.providers.some((each) => each.state === state))
  if (worst) process.exitCode = EXIT[worst]
  if (flags.json) printJson({ agree: !worst, ...comparison })
  else printComparison(comparison)
}
