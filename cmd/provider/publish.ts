/** `ipnid publish`. */
import { resolve } from 'node:path'
import { dataFolder } from '../../src/config/folder.js'
import { IpnidError } from '../../src/errors.js'
import { note } from '../output.js'
import { stopRequested } from '../signals.js'
import { printing, type Emit } from './events.js'
import { carryOut, trackAdvertisements, type Order, type Session } from './orders.js'
import { RoutingReports, routingOf, type RoutingFlags } from './routing.js'
import { lastSettings, saveSettings, withPublisher, type Settings } from './session.js'

export interface PublishFlags extends RoutingFlags {
  announce?: string[]
  listen?: string[]
  tlsCert?: string
  tlsKey?: string
  listenP2p?: string[]
  publicAddress?: string[]
  providerAddress?: string[]
  gossipPeer?: string[]
  topic?: string
  export?: string
  hidden?: true
  json?: true
}

async function settingsOf(flags: PublishFlags, reports: RoutingReports): Promise<Settings> {
  if (flags.publicAddress && !flags.listen && !flags.listenP2p && !flags.export) {
    throw new IpnidError('ERR_USAGE', '--public-address needs --listen, --listen-p2p or --export, to say what stands behind it')
  }
  const withoutNone = (addresses?: string[]): string[] | undefined => addresses?.filter((address) => address !== 'none')
  const fileOf = (file?: string): string => (file ? resolve(file) : '')
  return {
    announce: flags.announce,
    listen: withoutNone(flags.listen),
    tls: (flags.tlsCert ?? flags.tlsKey) === undefined ? undefined : { certFile: fileOf(flags.tlsCert), keyFile: fileOf(flags.tlsKey) },
    listenP2p: withoutNone(flags.listenP2p),
    publicAddresses: flags.publicAddress,
    providerAddresses: flags.listenRouting ? undefined : flags.providerAddress,
    routing: await routingOf(flags, reports.onEvent),
    gossipPeers: flags.gossipPeer,
    topic: flags.topic,
    exportTo: flags.export && resolve(flags.export)
  }
}

async function serve(
  path: string,
  settings: Settings,
  session: Session,
  order: Order,
  print: Emit,
  reports: RoutingReports
): Promise<void> {
  const { publisher } = session
  const { emit, wait } = trackAdvertisements(print, true)
  const stop = new AbortController()
  const stopped = stopRequested().then(() => stop.abort(new IpnidError('ERR_STOPPED', 'stopped before the paths were published')))
  await carryOut(session, order, emit, stop.signal)
  if (publisher.head === undefined && !publisher.routing)
    throw new IpnidError('ERR_USAGE', 'nothing has been published yet: name a CAR, a file or a folder')
  await saveSettings(path, settings)
  emit({ event: 'serving', id: publisher.id, addresses: publisher.addresses })
  if (publisher.routing) emit({ event: 'routing', ...publisher.routing })
  if (!settings.announce && !settings.gossipPeers)
    note('No indexer is told: give --announce its ingest URL, such as http://127.0.0.1:3001.')
  note('Serving until stopped with Ctrl-C.')

  // With --export alone, no socket keeps the process alive.
  const alive = setInterval(() => {}, 2 ** 30)
  await (publisher.routing ? reports.follow(session, wait, print, stop.signal) : carryOut(session, wait, emit, stop.signal)).catch(
    (error: unknown) => {
      if (!stop.signal.aborted) throw error
    }
  )
  await stopped
  clearInterval(alive)
}

export async function publish(paths: string[], flags: PublishFlags): Promise<void> {
  const path = dataFolder(process.env)
  const reports = new RoutingReports()
  const settings = await settingsOf(flags, reports)
  const order: Order = { order: 'add', paths: paths.map((each) => each && resolve(each)), hidden: flags.hidden }
  const pid = await printing(flags.json, (emit) =>
    withPublisher(path, {
      settings,
      order,
      emit,
      takesOrders: true,
      onOpened: (session) => serve(path, settings, session, order, emit, reports)
    })
  )
  if (pid === undefined) return
  note(`The publisher that already runs (process ${pid}) serves this folder's chain.`)
  const running = (await lastSettings(path)) ?? {}
  const differs = Object.entries(settings).some(
    ([key, value]) => value && JSON.stringify(value) !== JSON.stringify(running[key as keyof Settings])
  )
  if (differs) note('It keeps its own addresses and indexers: stop it first to change them.')
}
