/** What the publisher's commands have to tell. With `--json`, every event but `progress` is printed as it is. */
import { basename } from 'node:path'
import type { Added, Context, IndexerStatus, KuboEvent, Routing } from '../../src/publisher/index.js'
import type { Plan } from '../../src/publisher/preview.js'
import { counted, formatBytes, note, print, printJson } from '../output.js'
import { progressBar, type Progress } from '../progress.js'

/** Bytes are in base64, as in find answers. */
export type ListedContext = Omit<Context, 'contextId' | 'metadata'> & { contextId: string; metadata: string }

export type Event =
  | { event: 'progress'; path: string; bytes: number; total: number }
  | ({ event: 'published'; contextId: string } & Omit<Added, 'contextId'>)
  | { event: 'watching'; path: string }
  | ({ event: 'plan' } & Plan)
  | { event: 'serving'; id: string; addresses: readonly string[] }
  | ({ event: 'routing' } & Routing)
  | KuboEvent
  | { event: 'removed'; contextId: string; paths: string[]; advertisement: string; keptFor?: string[] }
  | ({ event: 'context' } & ListedContext)
  | ({ event: 'indexer'; advertisement: string } & IndexerStatus)

export type Emit = (event: Event) => void

const STATES: Record<IndexerStatus['state'], string> = {
  indexed: 'Indexed by',
  pending: 'Waiting for',
  skipped: 'Skipped by',
  refused: 'Refused by',
  unknown: 'Announced to'
}

function printEvent(event: Event): void {
  if (event.event === 'published') {
    const blocks = counted(event.entries, 'block')
    for (const root of event.roots) print(`Root CID: ${root}`)
    print(`${event.changed ? 'Published' : 'Already published'} ${event.path} (${blocks}) in advertisement ${event.advertisement}`)
    for (const warning of event.warnings) note(`Warning: ${event.path}: ${warning}`)
  } else if (event.event === 'watching') {
    print(`Watching ${event.path}`)
  } else if (event.event === 'serving') {
    print(`Peer ID: ${event.id}`)
    for (const address of event.addresses) print(`Serving: ${address}`)
  } else if (event.event === 'routing') {
    for (const url of event.urls) print(`Routing: ${url}`)
    print(`Providing ${counted(event.entries, 'CID')}. To point Kubo here, paste these lines and restart it:`)
    for (const line of ['', ...event.kuboConfig, '']) print(line)
    if (!event.knowsKubo) note("Warning: these lines replace routers that ipnid could not read. With --kubo they keep Kubo's own.")
  } else if (event.event === 'following') {
    print(`Following ${counted(event.pins, 'pin')} of ${event.provider} at ${event.url}`)
  } else if (event.event === 'unpinned') {
    print(`Withdrawing ${counted(event.entries, 'CID')} that ${event.provider} no longer pins`)
  } else if (event.event === 'advertised') {
    const what = event.entries > 0 ? counted(event.entries, 'CID') : 'new addresses'
    print(`Published ${what} of ${event.provider} in advertisement ${event.advertisement}`)
  } else if (event.event === 'expired') {
    print(`Expired ${counted(event.entries, 'CID')} of ${event.provider}`)
  } else if (event.event === 'withdrawn') {
    print(`Removed former CIDs of ${event.provider} in advertisement ${event.advertisement}`)
  } else if (event.event === 'removed') {
    const outcome = event.keptFor
      ? `; the same content stays published as ${event.keptFor.join(', ')}`
      : ` in advertisement ${event.advertisement}`
    print(`Removed ${event.paths.join(', ') || event.contextId}${outcome}`)
  } else if (event.event === 'indexer') {
    print(`${STATES[event.state]} ${event.indexer}${event.reason ? `: ${event.reason}` : ''}`)
  }
}

/** Runs `work` with an `Emit` that prints, and takes the progress bar away when it ends. */
export async function printing<T>(json: boolean | undefined, work: (emit: Emit) => Promise<T>): Promise<T> {
  let shown: { path: string; bar: Progress } | undefined
  const clear = (): void => {
    shown?.bar.stop()
    shown = undefined
  }
  try {
    return await work((event) => {
      if (event.event !== 'progress' || event.path !== shown?.path) clear()
      if (event.event === 'progress')
        (shown ??= { path: event.path, bar: progressBar(basename(event.path), formatBytes) }).bar.update(event.bytes, event.total)
      else if (json) printJson(event)
      else printEvent(event)
    })
  } finally {
    clear()
  }
}
