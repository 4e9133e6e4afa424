/** Wires the parts that publish what Kubo provides. */
import { isExposed } from '../../config/socket-address.js'
import { IpnidError, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { httpUrlOf } from '../../protocol/addresses.js'
import type { Certificate } from '../../tls/certificate.js'
import { loadSodium } from '../../protocol/ed25519.js'
import { repeat } from '../../util/repeat.js'
import { badArgument } from '../arguments.js'
import type { Chain } from '../chain.js'
import { commit, putJson, readJson, recordsUnder, type Database } from '../database.js'
import type { AnnouncedIndexer } from '../indexing.js'
import { listenHttp } from '../serve/http.js'
import type { Tasks } from '../tasks.js'
import type { Routing, RoutingEvent } from '../types.js'
import { Advertiser } from './advertiser.js'
import { kuboConfig } from './kubo-config.js'
import type { ProvideRecord } from './provide-request.js'
import { ProvidedSet } from './provided-set.js'
import { ProviderBook } from './provider-book.js'
import { contextFolder, CONTEXTS, PORTS, type ContextRecord } from './records.js'
import { Removals } from './removals.js'
import { createRoutingHandler, type RoutingParts } from './routes.js'
import { RunningTime } from './running-time.js'
import { Schedule } from './schedule.js'
import type { Settings } from './settings.js'

const STEP_MS = 250

interface Dependencies {
  db: Database
  chain: Chain
  indexers: AnnouncedIndexer[]
  gossips: boolean
  certificate?: Certificate
  tasks: Tasks
  logger: Logger
}

/** Resolves to the URLs. */
async function listen(addresses: string[], routes: RoutingParts, { db, tasks, certificate }: Dependencies): Promise<string[]> {
  const formerPorts = readJson<number[]>(db, PORTS) ?? []
  const ports: number[] = []
  const urls: string[] = []
  for (const address of addresses) {
    const listener = await listenHttp(address, createRoutingHandler(routes, !isExposed(address)), formerPorts[ports.length], certificate)
    tasks.atStop(() => listener.close())
    if (listener.addresses.length === 0) throw badArgument(`the TLS certificate names no single host at which Kubo could reach ${address}`)
    ports.push(listener.port)
    urls.push(...listener.addresses.map((each) => httpUrlOf(each)!.origin))
  }
  await commit(db, (batch) => putJson(batch, PORTS, ports))
  return urls
}

export async function startSidecar(settings: Settings, dependencies: Dependencies): Promise<Routing> {
  const { db, chain, tasks, logger } = dependencies
  const { expireAfter } = settings
  const emit = (event: RoutingEvent): void => {
    try {
      settings.onEvent?.(event)
    } catch (error) {
      logger.error({ reason: messageOf(error) }, 'routing.onEvent threw')
    }
  }
  loadSodium()
  const time = new RunningTime(db)
  const book = new ProviderBook(db, settings.providerAddresses)
  const set = new ProvidedSet(db)
  const advertiser = new Advertiser({ db, chain, set, book, emit })
  const removals = new Removals({ ...dependencies, advertiser, time, publisher: chain.id, expireAfter })
  const schedule = new Schedule({ set, advertiser, removals, time, expireAfter, emit })

  const contexts: ContextRecord[] = []
  for await (const [, record] of recordsUnder<ContextRecord>(db, CONTEXTS)) contexts.push(record)
  contexts.sort((a, b) => a.number - b.number)
  tasks.atStop(async () => set.close())
  await book.load()
  await set.load(contexts, time.now(), logger).catch((cause: unknown) => {
    throw new IpnidError('ERR_PUBLISHER_STORE', `cannot read ${contextFolder(db)}: ${messageOf(cause)}`, { cause })
  })
  for (const record of contexts) if (record.successors) removals.add(record)

  async function provide(records: ProvideRecord[]): Promise<void> {
    const undialable = records.find(({ provider, addresses }) => addresses.length + book.addressesOf(provider).length === 0)
    if (undialable) {
      const remedy = "set Kubo's Addresses.Announce, or give the publisher --provider-address"
      throw new IpnidError('ERR_NO_ADDRESS', `${undialable.provider} gave no address that can be dialed: ${remedy}`)
    }
    for (const { provider, addresses, multihashes, timestamp = Infinity } of records) {
      // A clock that runs ahead must not fix the addresses for good.
      await book.note(provider, addresses, Math.min(timestamp, Date.now()))
      schedule.noteRequest(time.now())
      await set.provide(provider, multihashes, time.now())
    }
  }

  const urls = await listen(settings.listen, { ...settings, provide: (records) => tasks.run(() => provide(records)), logger }, dependencies)
  // A database that has failed cannot take the time, and the stop must go on.
  tasks.atStop(() => time.save().catch(() => {}))
  tasks.atStop(repeat('advertising provided CIDs', STEP_MS, logger, (signal) => schedule.step(signal)))
  tasks.atStop(repeat('removing expired CIDs', STEP_MS, logger, (signal) => removals.drain(signal)))
  return {
    urls,
    kuboConfig: kuboConfig(urls[0]),
    get entries() {
      return set.contexts.reduce((sum, { file }) => sum + file.count, 0)
    }
  }
}
