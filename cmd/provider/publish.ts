/** `ipnid publish`. */
import { resolve } from 'node:path'
import { dataFolder } from '../../src/config/folder.js'
import { IpnidError } from '../../src/errors.js'
import { givenSettings } from '../../src/publisher/settings.js'
import { pathArgument } from '../arguments.js'
import { note } from '../output.js'
import { stopRequested } from '../signals.js'
import { printing, type Emit } from './events.js'
import { comparableFlags, settingsOf, type PublishFlags } from './flags.js'
import { carryOut, exportAndAnnounce, trackAdvertisements, type ControlRequest, type Session } from './control-requests.js'
import { RoutingReports } from './routing.js'
import { withPublisher } from './session.js'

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
  if (publisher.head === undefined && !publisher.routing && request.paths.length === 0)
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
  await (publisher.routing ? reports.follow(session, wait, print, stop.signal) : carryOut(session, wait, emit, stop.signal)).catch(
    unlessStopped
  )
  await stopped
  clearInterval(alive)
}

export async function publish(paths: string[], flags: PublishFlags): Promise<void> {
  const path = dataFolder(process.env)
  const reports = new RoutingReports()
  const settings = await settingsOf(flags, reports.onEvent)
  const request = {
    action: 'publish' as const,
    paths: paths.map((each) => each && resolve(pathArgument(each))),
    hidden: flags.hidden,
    flags: comparableFlags(givenSettings(settings), settings.routing)
  }
  const pid = await printing(flags.json, (emit) =>
    withPublisher(path, { settings, request, emit, onOpened: (session) => serve(session, request, emit, reports) })
  )
  if (pid !== undefined) note(`The publisher that already runs (process ${pid}) serves this folder's chain.`)
}
