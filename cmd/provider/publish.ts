/** `ipnid publish`. */
import { dataFolder } from '../../src/config/folder.js'
import { IpnidError } from '../../src/errors.js'
import { base64 } from '../../src/protocol/bytes.js'
import type { PathChange } from '../../src/publisher/index.js'
import { givenSettings } from '../../src/publisher/settings.js'
import { boundHeapGrowth } from '../node/heap.js'
import { note } from '../output.js'
import { stopRequested } from '../signals.js'
import { dryRun } from './dry-run.js'
import { printing, type Emit, type Event } from './events.js'
import { comparableFlags, settingsOf, type PublishFlags } from './flags.js'
import { carryOut, exportAndAnnounce, trackAdvertisements, type ControlRequest, type Session } from './control-requests.js'
import { namedPaths } from './named-paths.js'
import { RoutingReports } from './routing.js'
import { withPublisher } from './session.js'

function eventOf(change: PathChange): Event {
  const contextId = base64(change.contextId)
  return change.event === 'published'
    ? { ...change, contextId }
    : { event: 'removed', contextId, paths: [change.path], advertisement: change.advertisement }
}

async function serve(
  session: Session,
  request: Extract<ControlRequest, { action: 'publish' }>,
  print: Emit,
  reports: RoutingReports
): Promise<void> {
  const { publisher, settings } = session
  const { emit, wait } = trackAdvertisements(print, true)
  const stop = new AbortController()
  const stopped = stopRequested().then(() => stop.abort(new IpnidError('ERR_STOPPED', 'stopped before the paths were published')))
  const isSidecar = !!(publisher.kubo ?? publisher.routing)
  if (isSidecar) boundHeapGrowth()
  if (publisher.head === undefined && !isSidecar && request.paths.length === 0)
    throw new IpnidError('ERR_USAGE', 'nothing has been published yet: name a CAR, a file or a folder')
  await carryOut(session, request, emit, stop.signal)
  // After the paths, so that a file which has only moved keeps its context.
  const { head } = publisher
  const unlessStopped = (error: unknown): void => {
    if (!stop.signal.aborted) throw error
  }
  await session.withdrawStale(stop.signal).catch(unlessStopped)
  if (publisher.head !== head) await exportAndAnnounce(session)
  emit({ event: 'serving', id: publisher.id, addresses: publisher.addresses })
  if (publisher.routing) emit({ event: 'routing', ...publisher.routing })
  if (!settings.announce?.length && !settings.gossipPeers?.length)
    note('No indexer is told: give --announce its ingest URL, such as http://127.0.0.1:3001.')
  note('Serving until stopped with Ctrl-C.')

  // With --export alone, no socket keeps the process alive.
  const alive = setInterval(() => {}, 2 ** 30)
  await reports.follow(session, wait, print, stop.signal).catch(unlessStopped)
  await stopped
  clearInterval(alive)
}

export async function publish(paths: string[], flags: PublishFlags): Promise<void> {
  const path = dataFolder(process.env)
  const reports = new RoutingReports()
  const settings = await settingsOf(flags, reports.onEvent)
  const given = givenSettings(settings)
  const request = { action: 'publish' as const, ...namedPaths(paths, flags), flags: comparableFlags(given, settings.routing) }
  if (flags.dryRun) return dryRun(path, { ...request, action: 'preview', given, shareAll: flags.shareAll }, flags.json)
  const onChange = (change: PathChange): void => reports.onEvent(eventOf(change))
  const pid = await printing(flags.json, (emit) =>
    withPublisher(path, { settings, request, emit, onChange, onOpened: (session) => serve(session, request, emit, reports) })
  )
  if (pid !== undefined) note(`The publisher that already runs (process ${pid}) serves this folder's chain.`)
}
