/** Wires the parts that publish a Kubo's blocks: those that it pins, and those that it provides. */
import { IpnidError, messageOf } from '../../errors.js'
import type { Certificate } from '../../tls/certificate.js'
import { repeat } from '../../util/repeat.js'
import type { AnnouncedIndexer } from '../announce/indexing.js'
import { recordsUnder } from '../chain/database.js'
import { CHUNK_ENTRIES } from '../chain/entries-writer.js'
import { Follower } from '../kubo/follower.js'
import { KuboRpc } from '../kubo/rpc.js'
import type { Kubo, KuboEvent, KuboOptions } from '../kubo/types.js'
import type { OpenChain } from '../open-chain.js'
import type { Routing, RoutingOptions } from '../types.js'
import { Advertiser } from './advertiser.js'
import { CAPACITY } from './context-file.js'
import { Expiry } from './expiry.js'
import { ProvidedSet } from './provided-set.js'
import { ProviderBook } from './provider-book.js'
import { contextFolder, CONTEXTS, type ContextRecord } from './records.js'
import { Removals } from './removals.js'
import { openRoutingPort } from './routing-port.js'
import { RunningTime } from './running-time.js'
import { Schedule } from './schedule.js'

const STEP_MS = 250

interface Dependencies extends OpenChain {
  indexers: AnnouncedIndexer[]
  /** Whether indexers that are not in `indexers` hear of the chain. */
  gossips: boolean
  certificate?: Certificate
  /** As given for this run. */
  kubo?: KuboOptions
}

export interface SidecarParts extends Dependencies {
  set: ProvidedSet
  book: ProviderBook
  time: RunningTime
  expiry: Expiry
  /** The RPC that is followed, with its login. */
  kuboUrl?: string
  emit: (event: KuboEvent) => void
}

function emitter(routing: RoutingOptions | undefined, { kubo, logger }: Dependencies): SidecarParts['emit'] {
  return (event) => {
    try {
      kubo?.onEvent?.(event)
      if (event.event !== 'following' && event.event !== 'unpinned' && routing?.onEvent !== kubo?.onEvent) routing?.onEvent?.(event)
    } catch (error) {
      logger.error({ reason: messageOf(error) }, 'onEvent threw')
    }
  }
}

async function load({ db, book, set }: SidecarParts, removals: Removals): Promise<void> {
  const contexts: ContextRecord[] = []
  for await (const [, record] of recordsUnder<ContextRecord>(db, CONTEXTS)) contexts.push(record)
  contexts.sort((a, b) => a.number - b.number)
  await book.load()
  await set.load(contexts).catch((cause: unknown) => {
    throw new IpnidError('ERR_PUBLISHER_STORE', `cannot read ${contextFolder(db)}: ${messageOf(cause)}`, { cause })
  })
  for (const record of contexts) if (record.successors) removals.add(record)
}

/** Nothing is taken from Kubo, and nothing is advertised, until `begin` is called. */
export async function openSidecar(
  options: RoutingOptions | undefined,
  dependencies: Dependencies
): Promise<{ routing?: Routing; kubo?: Kubo; begin(): Promise<void> }> {
  const { db, chain, scope, tasks, logger } = dependencies
  const { routingAddresses = [], expireAfter = 'auto' } = dependencies.settings
  const kuboUrl = dependencies.settings.kubo || undefined
  const expiry = new Expiry(!options ? Infinity : expireAfter === 'auto' ? expireAfter : Number(expireAfter))
  const time = new RunningTime(db)
  const book = new ProviderBook(db, routingAddresses, scope)
  // Pins go one at a time, and each time the rest of a context is advertised anew. So their contexts are smaller.
  const set = new ProvidedSet(db, () => time.now(), logger, kuboUrl ? CHUNK_ENTRIES : CAPACITY)
  chain.onDamage = (context, isRepaired) => set.noteDamage(context, isRepaired)
  const parts = { ...dependencies, set, book, time, expiry, kuboUrl, emit: emitter(options, dependencies) }
  const advertiser = new Advertiser(parts)
  const removals = new Removals(parts, advertiser)
  const schedule = new Schedule(parts, advertiser, removals)
  tasks.atStop(async () => set.close())
  await load(parts, removals)

  const rpc = kuboUrl === undefined ? undefined : new KuboRpc(kuboUrl)
  const isNamed = !!dependencies.kubo?.url
  // A run that names neither the RPC nor the routing port does not say that provides have ended.
  const follower = rpc && new Follower(parts, schedule, rpc, isNamed && !options)
  tasks.atStop(async () => rpc?.close())
  if (isNamed) await follower?.check()
  await follower?.load()
  const port = options && (await openRoutingPort(options, parts, schedule, rpc))
  const counted = <T extends object>(fields: T): T & { entries: number } => ({
    ...fields,
    get entries() {
      return set.contexts.reduce((sum, { file }) => sum + file.count, 0)
    }
  })
  return {
    routing: port && counted({ urls: port.urls, kuboConfig: port.kuboConfig, knowsKubo: port.knowsKubo }),
    kubo: rpc && counted({ url: rpc.url }),
    begin: async () => {
      // A database that has failed cannot take the time, and the stop must go on.
      tasks.atStop(() => time.save().catch(() => {}))
      tasks.atStop(repeat('expiring provided CIDs', STEP_MS, logger, (signal) => schedule.expire(signal)))
      tasks.atStop(repeat('advertising provided CIDs', STEP_MS, logger, () => schedule.advertise()))
      tasks.atStop(repeat('removing expired CIDs', STEP_MS, logger, (signal) => removals.drain(signal)))
      if (follower) {
        tasks.atStop(() => follower.stop())
        tasks.atStop(repeat("following Kubo's pins", 0, logger, (signal) => follower.round(signal)))
      }
      await port?.begin()
    }
  }
}
