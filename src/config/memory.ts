/**
 * Divides `limits.memory` among all that holds memory. Each part takes a fraction of what the idle process leaves, up to the size
 * beyond which it gains nothing. The runs' filters get the rest, and take it only as the index grows.
 */
import { availableParallelism, totalmem } from 'node:os'
import type { Config, Settings } from './schema.js'

const KIB = 2 ** 10
const MIB = 2 ** 20

export const LEAST_MEMORY = 384 * MIB
/** The other half is page cache, from which lookups read. */
const SHARE_OF_MACHINE = 1 / 2

/** What things cost, by measurement, with the garbage and the gaps in malloc's arenas that come with them. */
const COST = {
  /** The code, the main thread's heap with its young generation, libp2p, and the records' LevelDB. */
  process: 112 * MIB,
  lookupThread: 24 * MIB,
  /** With its pool of buffers. */
  fetchThread: 32 * MIB,
  runThread: 10 * MIB,
  /** Its thread, its slice and a window on each run that it reads; and for the largest runs, copies of their directories. */
  merge: { least: 24 * MIB, most: 120 * MIB },
  /** For each byte of `store.bufferSize`: in a run thread with what sorts it, and in the log's two tables. */
  buffer: { thread: 1.6, log: 0.4 },
  record: KIB,
  slot: 2 * KIB,
  itemOfAnswer: 160,
  advertisement: 2 * KIB
}
const FULL_BUFFER = 48 * MIB
/** A mirror's writer has caches of three times `memory.mirrorCache`, and its reader of twice. */
const MIRROR_CACHES = { write: 3, read: 2 }
/** What the other parts must leave for filters, unless `store.filterMemory` says less. */
const LEAST_FILTERS = 8 * MIB

export interface Machine {
  memory: number
  cores: number
}

/** The shares that have no key of their own. */
export interface MemoryShares {
  /** Decoded slots in each lookup thread. A power of two. */
  keptSlots: number
  /** Items of the lists whose answers wait for their clients. */
  unreadItems: number
  /** Advertisements that all syncs together hold, between their fetch and that of their entries. */
  advertisements: number
  /** Bytes of each of the mirrors' caches. */
  mirrorCache: number
  /** The keys that were not given, and follow the bound. */
  derived: string[]
}

export function thisMachine(): Machine {
  // Without a limit, Node gives 0, nothing or 2 ** 64, by its version.
  return { memory: Math.min(totalmem(), process.constrainedMemory() || Infinity), cores: availableParallelism() }
}

/** Each has a buffer of its own. So there is a second one only when the first has its full size. */
export function runThreadsFor(bufferSize: number, cores = availableParallelism()): number {
  return bufferSize < FULL_BUFFER ? 1 : Math.min(4, Math.ceil(cores / 4))
}

const within = (least: number, value: number, most: number): number => Math.floor(Math.max(least, Math.min(value, most)))

function bufferFor(spare: number, cores: number): number {
  if (spare / 20 < FULL_BUFFER * runThreadsFor(FULL_BUFFER, cores)) return within(0, spare / 20, FULL_BUFFER - MIB)
  // An index that needs a large bound is rewritten less often with larger runs.
  return within(FULL_BUFFER, spare / 256, 256 * MIB)
}

/** The keys that follow the bound, as far as they are given. */
function givenSizes({ store, limits, http, find, ingest }: Settings): Record<string, number | undefined> {
  return {
    'store.bufferSize': store.bufferSize,
    'store.filterMemory': store.filterMemory,
    'store.cachedRecords': store.cachedRecords,
    'store.rowMemory': store.rowMemory,
    'limits.bytesInFlight': limits.bytesInFlight,
    'http.bodyMemory': http.bodyMemory,
    'find.threads': find.threads || undefined,
    'ingest.workers': ingest.workers || undefined
  }
}

/** `lacking` is by how much the parts pass the bound, which only sizes that are given can make them do. */
function divide(settings: Settings, bound: number, cores: number): { config: Config; lacking: number } {
  const { store, limits, http, find, ingest, mirror } = settings
  const spare = bound - COST.process
  const threads = find.threads || within(1, spare / 8 / COST.lookupThread, Math.min(16, cores / 2))
  // One thread bounds a bulk load, so even one core has two.
  const workers = ingest.workers || within(1, spare / 6 / COST.fetchThread, within(2, Math.ceil(cores / 2), 8))
  const bufferSize = store.bufferSize ?? bufferFor(spare, cores)
  const cachedRecords = store.cachedRecords ?? within(1, spare / 48 / COST.record, 100_000)
  const rowMemory = store.rowMemory ?? within(0, spare / 48, threads * 16 * MIB)
  const bytesInFlight = limits.bytesInFlight ?? within(0, spare / 10, 128 * MIB)
  const bodyMemory = http.bodyMemory ?? within(0, spare / 32, 64 * MIB)
  const memory = {
    keptSlots: 2 ** within(0, Math.log2(rowMemory / threads / COST.slot), 20),
    unreadItems: within(0, spare / 24 / COST.itemOfAnswer, 2_000_000),
    advertisements: within(0, spare / 8 / COST.advertisement, 500_000),
    mirrorCache: within(0, spare / 64, 32 * MIB),
    derived: Object.entries(givenSizes(settings)).flatMap(([key, size]) => (size === undefined ? [key] : []))
  }
  const taken = [
    threads * COST.lookupThread + rowMemory + cachedRecords * COST.record,
    bodyMemory + memory.unreadItems * COST.itemOfAnswer,
    workers * COST.fetchThread + bytesInFlight + memory.advertisements * COST.advertisement,
    runThreadsFor(bufferSize, cores) * (COST.runThread + bufferSize * COST.buffer.thread) + bufferSize * COST.buffer.log,
    within(COST.merge.least, spare / 10, COST.merge.most),
    memory.mirrorCache * ((mirror.write ? MIRROR_CACHES.write : 0) + (mirror.read.length > 0 ? MIRROR_CACHES.read : 0))
  ]
  const rest = Math.floor(taken.reduce((left, bytes) => left - bytes, spare))
  const config = {
    ...settings,
    store: { ...store, bufferSize, cachedRecords, rowMemory, filterMemory: store.filterMemory ?? Math.max(0, rest) },
    limits: { ...limits, memory: bound, bytesInFlight },
    http: { ...http, bodyMemory },
    find: { ...find, threads },
    ingest: { ...ingest, workers },
    memory
  }
  return { config, lacking: (store.filterMemory ?? LEAST_FILTERS) - rest }
}

/** The least bound from `bound` on in which the given sizes fit. */
function fitting(settings: Settings, bound: number, cores: number): number {
  for (let lacking; (lacking = divide(settings, bound, cores).lacking) > 0;) bound = Math.ceil((bound + lacking) / MIB) * MIB
  return bound
}

/** Fills in every size that follows the bound. The default bound grows to hold the sizes that are given. */
export function withMemoryShares(settings: Settings, { memory, cores } = thisMachine()): Config {
  const byDefault = Math.max(LEAST_MEMORY, Math.floor((memory * SHARE_OF_MACHINE) / MIB) * MIB)
  const config = divide(settings, settings.limits.memory ?? fitting(settings, byDefault, cores), cores).config
  if (settings.limits.memory === undefined) config.memory.derived.push('limits.memory')
  return config
}

/** Why the sizes that are given do not fit in the bound that is given. */
export function memoryConflict(settings: Settings, { cores } = thisMachine()): string | undefined {
  const bound = settings.limits.memory
  const needed = bound && fitting(settings, bound, cores)
  if (!needed || needed === bound) return undefined
  const keys = Object.entries(givenSizes(settings)).flatMap(([key, size]) => (size === undefined ? [] : [key]))
  return `limits.memory is too small for ${keys.join(', ')}: raise it to ${needed / MIB}MiB, or leave those out, and they follow it`
}
