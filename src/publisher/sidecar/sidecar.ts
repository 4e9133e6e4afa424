/** Wires the parts that publish what Kubo provides. */
import { isExposed } from '../../config/socket-address.js'
import { IpnidError, messageOf } from '../../errors.js'
import { httpUrlOf } from '../../protocol/address/addresses.js'
import type { Certificate } from '../../tls/certificate.js'
import { loadSodium } from '../../protocol/peer/ed25519.js'
import { repeat } from '../../util/repeat.js'
import { badArgument } from '../arguments.js'
import { commit, putJson, readJson, recordsUnder } from '../chain/database.js'
import type { AnnouncedIndexer } from '../announce/indexing.js'
import { addressesFor } from '../announce/local-addresses.js'
import { listenHttp } from '../serve/http.js'
import type { Routing, RoutingEvent, RoutingOptions } from '../types.js'
import { Advertiser } from './advertiser.js'
import { Expiry } from './expiry.js'
import { kuboConfig } from './kubo-config.js'
import { findServerOf } from './lookups.js'
import type { ProvideRecord } from './provide-request.js'
import { ProvidedSet } from './provided-set.js'
import { ProviderBook } from './provider-book.js'
import { contextFolder, CONTEXTS, PORTS, type ContextRecord } from './records.js'
import { Removals } from './removals.js'
import { createRoutingHandler, notAllowed } from './routes.js'
import { RunningTime } from './running-time.js'
import { Schedule } from './schedule.js'
import type { OpenChain } from '../open-chain.js'

const STEP_MS = 250

interface Dependencies extends OpenChain {
  indexers: AnnouncedIndexer[]
  /** Whether indexers that are not in `indexers` hear of the chain. */
  gossips: boolean
  certificate?: Certificate
}

export interface SidecarParts extends Dependencies {
  set: ProvidedSet
  book: ProviderBook
  time: RunningTime
  expiry: Expiry
  emit: (event: RoutingEvent) => void
}

/** Listens at once. Provides wait, and nothing is advertised, until `begin` is called. */
export async function openSidecar(
  options: RoutingOptions,
  dependencies: Dependencies
): Promise<{ routing: Routing; begin(): Promise<void> }> {
  const { db, chain, scope, tasks, logger } = dependencies
  const { routingAddresses = [], expireAfter = 'auto' } = dependencies.settings
  const providerIds = new Set(dependencies.settings.providerIds)
  const expiry = new Expiry(expireAfter === 'auto' ? expireAfter : Number(expireAfter))
  const emit = (event: RoutingEvent): void => {
    try {
      options.onEvent?.(event)
    } catch (error) {
      logger.error({ reason: messageOf(error) }, 'routing.onEvent threw')
    }
  }
  loadSodium()
  const time = new RunningTime(db)
  const book = new ProviderBook(db, routingAddresses, scope)
  const set = new ProvidedSet(db, () => time.now(), logger)
  chain.onDamage = (context, isRepaired) => set.noteDamage(context, isRepaired)
  const parts = { ...dependencies, set, book, time, expiry, emit }
  const advertiser = new Advertiser(parts)
  const removals = new Removals(parts, advertiser)
  const schedule = new Schedule(parts, advertiser, removals)

  const contexts: ContextRecord[] = []
  for await (const [, record] of recordsUnder<ContextRecord>(db, CONTEXTS)) contexts.push(record)
  contexts.sort((a, b) => a.number - b.number)
  tasks.atStop(async () => set.close())
  await book.load()
  await set.load(contexts).catch((cause: unknown) => {
    throw new IpnidError('ERR_PUBLISHER_STORE', `cannot read ${contextFolder(db)}: ${messageOf(cause)}`, { cause })
  })
  for (const record of contexts) if (record.successors) removals.add(record)

  async function provide(records: ProvideRecord[]): Promise<void> {
    // Any local user can reach a loopback port, so the sidecar keeps to the first peer that provides.
    const { ids } = book
    const allowed = providerIds.size > 0 ? providerIds : new Set(ids.length > 0 ? ids : [records[0].provider])
    for (const { provider } of records) if (!allowed.has(provider)) throw notAllowed(provider)
    const undialable = records.find(
      ({ provider, addresses }) => addressesFor(scope, addresses).length + book.addressesOf(provider).length === 0
    )
    if (undialable) {
      const remedy = "set Kubo's Addresses.Announce, or give the publisher --provider-address"
      const from = scope === 'loopback' ? '' : ` from a ${scope} one, as an indexer's is`
      throw new IpnidError('ERR_NO_ADDRESS', `${undialable.provider} gave no address that can be dialed${from}: ${remedy}`)
    }
    for (const { provider, addresses, multihashes, timestamp = Infinity } of records) {
      // A clock that runs ahead must not fix the addresses for good.
      await book.note(provider, addressesFor(scope, addresses), Math.min(timestamp, Date.now()))
      schedule.noteRequest(time.now())
      schedule.noteRenewals(provider, await set.provide(provider, multihashes, time.now()))
    }
  }

  let open!: () => void
  const opened = new Promise<void>((resolve) => (open = resolve))
  const routes = {
    providerIds,
    findServer: options.findUrl === undefined ? undefined : findServerOf(options.findUrl),
    ttl: expiry.age,
    provide: (records: ProvideRecord[]) => opened.then(() => tasks.run(() => provide(records))),
    logger
  }
  const formerPorts = readJson<number[]>(db, PORTS) ?? []
  const ports: number[] = []
  const urls: string[] = []
  for (const address of options.listen) {
    const listener = await listenHttp(address, createRoutingHandler(routes, !isExposed(address)), formerPorts[ports.length], dependencies)
    if (listener.addresses.length === 0) throw badArgument(`the TLS certificate names no single host at which Kubo could reach ${address}`)
    ports.push(listener.port)
    urls.push(...listener.addresses.map((each) => httpUrlOf(each)!.origin))
  }
  return {
    routing: {
      urls,
      kuboConfig: kuboConfig(urls[0], scope),
      get entries() {
        return set.contexts.reduce((sum, { file }) => sum + file.count, 0)
      }
    },
    begin: async () => {
      await commit(db, (batch) => putJson(batch, PORTS, ports))
      // A database that has failed cannot take the time, and the stop must go on.
      tasks.atStop(() => time.save().catch(() => {}))
      tasks.atStop(repeat('advertising provided CIDs', STEP_MS, logger, (signal) => schedule.step(signal)))
      tasks.atStop(repeat('removing expired CIDs', STEP_MS, logger, (signal) => removals.drain(signal)))
      open()
    }
  }
}
