/** `ipnid admin mirror-status` and `ipnid admin import-mirror`. */
import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError } from '../../src/errors.js'
import type { ImportJson, MirrorJson } from '../../src/http/admin/mirror.js'
import { Client, urlOf } from '../client.js'
import { mirrorLocation } from '../node/flags.js'
import { counted, formatCount, note, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'
import type { RemoteFlags } from '../remote.js'

const POLL_MS = 200
const UNSERVED = {
  removed: 'Removed, as on the old indexer',
  blocked: 'Blocked, as on the old indexer',
  inactive: 'Left out, as it is inactive on the old indexer'
}

function stageOf({ Stage, Files, Filled, Advertisements, LackingEntries, Error: failure }: ImportJson): string {
  if (Stage === 'listing') return `${counted(Files, 'file')} listed`
  if (Stage === 'filling') return `${counted(Filled, 'missing advertisement')} fetched from publishers`
  if (Stage === 'entries') return `reading the entries of ${counted(LackingEntries, 'advertisement')}`
  return failure ?? `${counted(Advertisements, 'advertisement')} ${Stage === 'ended' ? 'imported' : 'placed'}`
}

export async function mirrorStatus({ indexer, json }: RemoteFlags): Promise<void> {
  const status = (await (await Client.of('admin', indexer)).ask<MirrorJson>('GET', '/mirror')) as MirrorJson
  if (json) return printJson(status)
  const { Read, Write, Import } = status
  const line = (text: string, error?: string): void => print(error ? `${text}; ${error}` : text)
  for (const each of Read) line(`Reads ${each.Location}: ${counted(each.Blocks, 'block')} since the start`, each.Error ?? each.Note)
  if (Write) {
    const state = Write.PublishersBehind > 0 ? `behind on ${counted(Write.PublishersBehind, 'publisher')}` : 'up to date'
    const pruned = Write.Pruned > 0 ? `removed entries deleted from ${formatCount(Write.Pruned)}, ` : ''
    line(`Writes ${Write.Location}: ${counted(Write.Written, 'file')} since the start, ${pruned}${state}`, Write.Error)
  }
  if (Import) print(`Import of ${Import.Location}: ${stageOf(Import)}`)
  if (Read.length === 0 && !Write && !Import) print('No mirror is read or written')
}

async function awaitImport(client: Client, body: object): Promise<ImportJson> {
  let report = (await client.ask<MirrorJson>('POST', '/mirror/import', { body }))?.Import
  const bar = progressBar('Importing')
  try {
    while (report && report.Stage !== 'ended') {
      bar.update(
        report.Advertisements + report.Removed + report.HeldBack,
        report.Stage === 'listing' ? undefined : report.Files + report.Filled,
        stageOf(report)
      )
      await sleep(POLL_MS)
      report = (await client.ask<MirrorJson>('GET', '/mirror'))?.Import
    }
  } finally {
    bar.stop()
  }
  if (!report || (report.Error && report.HeldBack === 0))
    throw new IpnidError('ERR_IMPORT', report?.Error ?? 'the indexer has restarted; import again')
  return report
}

export async function importMirror(
  location: string,
  flags: RemoteFlags & { confirmWith?: string; dhstore?: string; unconfirmed?: true }
): Promise<void> {
  const [ConfirmWith, Dhstore] = [flags.confirmWith, flags.dhstore].map((url) => (url === undefined ? url : urlOf(url, 'finder').href))
  const report = await awaitImport(await Client.of('admin', flags.indexer), {
    Location: mirrorLocation(location),
    ConfirmWith,
    Dhstore,
    Unconfirmed: flags.unconfirmed
  })
  const { Advertisements, Publishers, Filled, Removed, Answering, Blocked, Providers, Unconfirmed, Unreadable, LackingEntries } = report
  if (flags.json) {
    printJson(report)
  } else {
    print(`Imported ${counted(Advertisements, 'advertisement')} of ${counted(Publishers, 'publisher')} from ${report.Location}`)
    if (Filled > 0) print(`Fetched from their publishers, as the mirror lacks them: ${formatCount(Filled)}`)
    if (Removed > 0) print(`Left out, as the old indexer no longer has their content: ${formatCount(Removed)}`)
    for (const publisher of Answering) print(`Left to its publisher, which has answered: ${publisher}`)
    for (const [provider, why] of Object.entries(Providers)) print(`${UNSERVED[why]}: ${provider}`)
    for (const publisher of Blocked) if (!Providers[publisher]) print(`Left out, as it is blocked: ${publisher}`)
  }
  if (Unconfirmed > 0)
    note(`Warning: the mirror has holes in ${counted(Unconfirmed, 'chain')}, so removed content may return, and metadata may be old.`)
  const lacks = `${counted(Unreadable, 'file')} could not be read, and the entries of ${counted(LackingEntries, 'advertisement')} are missing`
  const failures = [
    report.Error,
    Unreadable + LackingEntries > 0 && `${lacks}; the rest is imported, and the daemon's log says more`
  ].filter(Boolean)
  if (failures.length > 0) throw new IpnidError('ERR_IMPORT', failures.join('. Also, '))
}
