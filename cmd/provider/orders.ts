/** An order is what a command asks of the publisher, which is either in the command's own process or a running `ipnid publish`. */
import { resolve } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { IpnidError } from '../../src/errors.js'
import { base64 } from '../../src/protocol/bytes.js'
import { parseCid } from '../../src/protocol/content-id.js'
import type { Context, IndexerStatus, Publisher } from '../../src/publisher/index.js'
import type { Emit } from './events.js'

const PROGRESS_EVERY_MS = 100
/** After this long a `wait` reports the indexers that are still pending. It then ends, unless it is `patient`. */
const INDEXER_WAIT_MS = 10_000

export type Order =
  | { order: 'add'; paths: string[]; hidden?: boolean }
  | { order: 'remove'; names: string[]; cwd: string }
  | { order: 'list' }
  | { order: 'wait'; advertisements: string[]; patient: boolean }

/** The publisher that this process has opened. */
export interface Session {
  publisher: Publisher
  /** The folder of `--export`. */
  exportTo?: string
}

/** Whether `name` is the context's ID, one of its paths, or one of its roots in any spelling. */
function matcher(name: string, cwd: string): (context: Context) => boolean {
  const path = name && resolve(cwd, name)
  const cid = parseCid(name)?.toV1()
  return ({ contextId, sources }) =>
    base64(contextId) === name ||
    sources.some((source) => source.path === path || source.roots.some((root) => cid?.equals(parseCid(root)?.toV1())))
}

/** Removes nothing unless every name is known. */
async function remove(publisher: Publisher, names: string[], cwd: string, emit: Emit): Promise<void> {
  const wanted = names.map((name) => ({ name, matches: matcher(name, cwd), found: false }))
  const named: Context[] = []
  for await (const context of publisher.contexts()) {
    const matching = wanted.filter(({ matches }) => matches(context))
    for (const each of matching) each.found = true
    if (matching.length > 0) named.push(context)
  }
  const unknown = wanted.find(({ found }) => !found)
  if (unknown)
    throw new IpnidError('ERR_NOT_FOUND', `nothing is published as ${JSON.stringify(unknown.name)}; "ipnid contexts list" shows what is`)
  for (const { contextId, sources } of named) {
    const { advertisement } = await publisher.remove(contextId)
    emit({ event: 'removed', contextId: base64(contextId), paths: sources.map(({ path }) => path), advertisement })
  }
}

async function add(publisher: Publisher, paths: string[], hidden: boolean | undefined, emit: Emit, signal?: AbortSignal): Promise<void> {
  let next = 0
  const onProgress = (progress: { path: string; bytes: number; total: number }): void => {
    if (performance.now() < next) return
    next = performance.now() + PROGRESS_EVERY_MS
    emit({ event: 'progress', ...progress })
  }
  for (const added of await publisher.add(paths, { hidden, onProgress, signal }))
    emit({ event: 'published', ...added, contextId: base64(added.contextId) })
}

async function wait(publisher: Publisher, order: Extract<Order, { order: 'wait' }>, emit: Emit, signal?: AbortSignal): Promise<void> {
  const advertisement = publisher.head
  if (advertisement === undefined) return
  const advertisements = [...order.advertisements, advertisement]
  const told = new Map<string, IndexerStatus>()
  const onStatus = (status: IndexerStatus): void => {
    if ((status.state === 'pending' && !status.reason) || isDeepStrictEqual(status, told.get(status.indexer))) return
    told.set(status.indexer, status)
    emit({ event: 'indexer', advertisement, ...status })
  }
  const statuses = await publisher.waitForIndexers(advertisements, { timeout: INDEXER_WAIT_MS, signal, onStatus })
  const pending = statuses.filter(({ state }) => state === 'pending')
  for (const status of pending)
    onStatus({ reason: `not indexed yet; it must be able to reach ${publisher.addresses.join(' or ')}`, ...status })
  if (order.patient && pending.length > 0) await publisher.waitForIndexers(advertisements, { timeout: Infinity, signal, onStatus })
}

/** `emit` passes events on and notes their advertisements; `wait` is the order to wait for all that it has noted by then. */
export function trackAdvertisements(pass: Emit, patient = false): { emit: Emit; wait: Order } {
  const advertisements: string[] = []
  const emit: Emit = (event) => {
    if (event.event === 'published' || event.event === 'removed') advertisements.push(event.advertisement)
    pass(event)
  }
  return { emit, wait: { order: 'wait', advertisements, patient } }
}

export async function carryOut({ publisher, exportTo }: Session, order: Order, emit: Emit, signal?: AbortSignal): Promise<void> {
  if (order.order === 'wait') return wait(publisher, order, emit, signal)
  if (order.order === 'list') {
    for await (const context of publisher.contexts()) {
      emit({ event: 'context', ...context, contextId: base64(context.contextId), metadata: base64(context.metadata) })
    }
    return
  }
  await (order.order === 'add' ? add(publisher, order.paths, order.hidden, emit, signal) : remove(publisher, order.names, order.cwd, emit))
  if (exportTo === undefined) return
  await publisher.exportTo(exportTo)
  // The first announce may have come before the files.
  await publisher.announce()
}
