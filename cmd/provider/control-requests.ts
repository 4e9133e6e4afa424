/** A control request is what a command asks of the publisher, which is either in the command's own process or a running `ipnid publish`. */
import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import type { CID } from 'multiformats/cid'
import { IpnidError } from '../../src/errors.js'
import { base64 } from '../../src/protocol/bytes.js'
import { parseCid } from '../../src/protocol/ipld/content-id.js'
import { checkExportFolder } from '../../src/publisher/chain/export.js'
import type { AddOptions, Context, IndexerStatus, Publisher, RoutingOptions } from '../../src/publisher/index.js'
import type { OpenedPublisher } from '../../src/publisher/publisher.js'
import type { ChainSettings } from '../../src/publisher/settings.js'
import type { Emit } from './events.js'
import { comparableFlags, refuseOtherFlags, type Flags } from './flags.js'
import { type NamedPaths, wayDown } from './named-paths.js'

const PROGRESS_EVERY_MS = 100
/** After this long a `wait` reports the indexers that are still pending. It then ends, unless it is `patient`. */
const INDEXER_WAIT_MS = 10_000

export type ControlRequest =
  | ({ action: 'publish'; flags: Flags } & NamedPaths)
  | ({ action: 'preview'; flags: Flags; given: ChainSettings; shareAll?: boolean } & NamedPaths)
  | { action: 'remove'; names: string[]; cwd: string }
  | { action: 'list' }
  | { action: 'wait'; advertisements: string[]; patient: boolean }

/** The publisher that this process has opened. */
export interface Session extends OpenedPublisher {
  routing?: RoutingOptions
  /** Told of the changes of watched paths, whichever command named them. */
  onChange?: AddOptions['onChange']
}

/** Whether `name` is the context's ID, or one of its roots in any spelling. */
function namesContext({ name, cid }: { name: string; cid?: CID }, { contextId, sources }: Context): boolean {
  return base64(contextId) === name || (!!cid && sources.some(({ roots }) => roots.some((root) => cid.equals(parseCid(root)?.toV1()))))
}

/** A path takes its context with it only if no other path holds that. Removes nothing unless every name is known. */
async function remove(session: Session, names: string[], cwd: string, emit: Emit): Promise<void> {
  const { publisher } = session
  const wanted = names.map((name) => ({ name, path: name && resolve(cwd, name), cid: parseCid(name)?.toV1() }))
  const unknown = new Set(names)
  const named: { context: Context; paths: string[]; isWhole: boolean }[] = []
  // A single path is removed by its name, as a watched one may have another context by then.
  for await (const context of publisher.contexts()) {
    const all = context.sources.map(({ path }) => path)
    const [whole, parts] = [wanted.filter((each) => namesContext(each, context)), wanted.filter(({ path }) => all.includes(path))]
    const paths = all.filter((path) => whole.length > 0 || parts.some((part) => part.path === path))
    for (const { name } of [...whole, ...parts]) unknown.delete(name)
    if (whole.length + parts.length > 0) named.push({ context, paths, isWhole: paths.length === all.length && all.length !== 1 })
  }
  for (const name of unknown)
    throw new IpnidError('ERR_NOT_FOUND', `nothing is published as ${JSON.stringify(name)}; "ipnid contexts list" shows what is`)
  await session.begin()
  for (const { context, paths, isWhole } of named) {
    let change = isWhole ? await publisher.remove(context.contextId) : undefined
    if (!isWhole) for (const path of paths) if (!change?.changed) change = await publisher.removePath(path)
    const { advertisement, changed } = change!
    const keptFor = context.sources.map(({ path }) => path).filter((path) => !paths.includes(path))
    emit({ event: 'removed', contextId: base64(context.contextId), paths, advertisement, ...(!changed && { keptFor }) })
  }
}

function progressTo(emit: Emit): AddOptions['onProgress'] {
  let next = 0
  return (progress) => {
    if (performance.now() < next) return
    next = performance.now() + PROGRESS_EVERY_MS
    emit({ event: 'progress', ...progress })
  }
}

/** `--watch` with no path stands for those that were watched. One that is gone is left to the check at the start. */
async function additionsOf(session: Session, named: NamedPaths): Promise<NamedPaths[]> {
  if (!named.options.watch || named.paths.length > 0) return [named]
  const found: NamedPaths[] = []
  for await (const [path, options] of session.watchedBefore()) if (existsSync(path)) found.push({ paths: [path], options })
  if (found.length === 0) throw new IpnidError('ERR_USAGE', 'nothing was last published with --watch: name the paths to watch')
  return found
}

async function add(session: Session, named: NamedPaths, emit: Emit, signal?: AbortSignal): Promise<void> {
  const { publisher, settings, onChange } = session
  for (const { paths, options } of await additionsOf(session, named)) {
    if (options.watch && !onChange)
      throw new IpnidError('ERR_PUBLISHER_RUNNING', 'another command has the data folder for a moment: try again')
    if (options.watch && settings.exportTo && paths.some((path) => wayDown(path, settings.exportTo!) !== undefined))
      throw new IpnidError('ERR_USAGE', `--export ${settings.exportTo} is in a watched folder, so each export would be a change: move it`)
    for (const added of await publisher.add(paths, { ...options, onChange, onProgress: progressTo(emit), signal }))
      emit({ event: 'published', ...added, contextId: base64(added.contextId) })
    if (options.watch) for (const path of paths) emit({ event: 'watching', path })
  }
}

async function wait(
  publisher: Publisher,
  request: Extract<ControlRequest, { action: 'wait' }>,
  emit: Emit,
  signal?: AbortSignal
): Promise<void> {
  const advertisement = publisher.head
  if (advertisement === undefined) return
  const advertisements = [...request.advertisements, advertisement]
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
  if (request.patient && pending.length > 0) await publisher.waitForIndexers(advertisements, { timeout: Infinity, signal, onStatus })
}

/** `emit` passes events on and notes their advertisements; `wait` is the request to wait for all that it has noted by then. */
export function trackAdvertisements(pass: Emit, patient = false): { emit: Emit; wait: ControlRequest } {
  const advertisements: string[] = []
  const emit: Emit = (event) => {
    if (event.event === 'published' || event.event === 'removed') advertisements.push(event.advertisement)
    pass(event)
  }
  return { emit, wait: { action: 'wait', advertisements, patient } }
}

export async function carryOut(session: Session, request: ControlRequest, emit: Emit, signal?: AbortSignal): Promise<void> {
  const { publisher, settings, routing } = session
  if (request.action === 'wait') return wait(publisher, request, emit, signal)
  if (request.action === 'list') {
    for await (const context of publisher.contexts()) {
      emit({ event: 'context', ...context, contextId: base64(context.contextId), metadata: base64(context.metadata) })
    }
    return
  }
  if (request.action === 'preview') {
    // A publisher that was opened only for the dry run has no address, and no flags of its own.
    if (publisher.addresses.length > 0) refuseOtherFlags(request.flags, comparableFlags(settings, routing))
    const { given, shareAll } = request
    const additions = await additionsOf(session, request)
    return emit({ event: 'plan', ...(await session.preview({ additions, given, shareAll, onProgress: progressTo(emit), signal })) })
  }
  const { exportTo } = settings
  if (request.action === 'publish') refuseOtherFlags(request.flags, comparableFlags(settings, routing))
  else if (request.action !== 'remove') throw new IpnidError('ERR_USAGE', 'the running publisher does not know this request: restart it')
  if (exportTo) await checkExportFolder(exportTo)
  await (request.action === 'publish' ? add(session, request, emit, signal) : remove(session, request.names, request.cwd, emit))
  await exportAndAnnounce(session)
}

/** Brings the folder of `--export` up to date, if there is one. */
export async function exportAndAnnounce({ publisher, settings: { exportTo } }: Session): Promise<void> {
  if (!exportTo) return
  await publisher.exportTo(exportTo)
  // The first announce may have come before the files.
  await publisher.announce()
}
