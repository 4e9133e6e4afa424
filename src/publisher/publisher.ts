/** Wires the publisher's parts, starts them and stops them in order. */
import '../polyfills.js'
import { IpnidError } from '../errors.js'
import { checkOptions } from '../options.js'
import { parseMultiaddr } from '../protocol/address/multiaddr.js'
import type { AnnounceMessage } from '../protocol/ipni/announce.js'
import { Serial } from '../util/serial.js'
import { Announcer } from './announce/announcer.js'
import { waitForIndexer } from './announce/indexing.js'
import { advertisementsOf, contextIdBytes, metadataBytes, multiaddrsOf, pathOf } from './arguments.js'
import { commit, putJson } from './chain/database.js'
import { exportChain } from './chain/export.js'
import { listContexts } from './chain/list-contexts.js'
import { advertiseAddresses, advertiseExtendedProviders, chosenAddresses } from './chain/providers.js'
import { putEntries } from './chain/put-entries.js'
import { blockReader } from './content/locations.js'
import { Paths } from './content/paths.js'
import { withdrawAllStale } from './content/stale.js'
import { storesOf } from './content/stores.js'
import { createGateway } from './gateway/gateway.js'
import { openChain } from './open-chain.js'
import { type Plan, preview, type Proposal } from './preview.js'
import { createHandler } from './serve/handler.js'
import { PORTS, startListeners } from './serve/listeners.js'
import type { ChainSettings, Options } from './settings.js'
import { reportDamage } from './sidecar/damage.js'
import { checkExposure } from './sidecar/settings.js'
import { openSidecar } from './sidecar/sidecar.js'
import { Tasks } from './tasks.js'
import type { AddOptions, Publisher, PublisherOptions } from './types.js'

const OPTIONS = [
  'path',
  'privateKey',
  'announce',
  'listen',
  'tls',
  'listenP2p',
  'publicAddresses',
  'providerAddresses',
  'gossipPeers',
  'topic',
  'shareAll',
  'fork',
  'kubo',
  'routing',
  'logger'
] as const

/** A publisher that serves its chain, and has neither changed nor announced it yet. So a command that fails leaves no trace. */
export interface OpenedPublisher {
  publisher: Publisher
  /** Those given, and those remembered. */
  settings: ChainSettings
  /** Stores the settings, advertises the addresses and announces, once. `add` calls it when it has read its paths. */
  begin(): Promise<void>
  /** Withdraws what has changed on the disk since the last run. */
  withdrawStale(signal?: AbortSignal): Promise<void>
  /** The paths that were last published with `watch`, each with its options. */
  watchedBefore(): AsyncIterable<[path: string, options: AddOptions]>
  preview(proposal: Omit<Proposal, 'folder'>): Promise<Plan>
}

async function start(options: Options, paths: string[], tasks: Tasks): Promise<OpenedPublisher> {
  const opened = await openChain(options, paths, tasks)
  const { db, chain, content, contextStore, settings, clients, providerAddresses, secrets, logger } = opened
  const { id } = chain
  if (options.routing) checkExposure(options.routing, settings)
  chain.onDamage = (context, isRepaired) => reportDamage(db, logger, context, isRepaired)

  const routes = { chain, gateway: createGateway(blockReader(content, await secrets(), logger), logger), logger }
  const served = await startListeners(opened, createHandler(routes, '/'))
  const defaultAddresses = providerAddresses.length > 0 ? providerAddresses : served.gatewayAddresses

  const addresses = served.addresses.map((address) => parseMultiaddr(`${address}/p2p/${id}`).bytes)
  let isAnnouncing = false
  const message = (): AnnounceMessage | undefined =>
    isAnnouncing ? chain.head && { cid: chain.head, addresses, extraData: new Uint8Array() } : undefined
  const indexers = clients.map((client) => ({ client, announcer: new Announcer(client, message, logger) }))
  const announcers = indexers.map(({ announcer }) => announcer).concat(served.gossip ? new Announcer(served.gossip, message, logger) : [])
  const announce = (): Promise<unknown> => Promise.all(announcers.map((announcer) => announcer.announce()))
  tasks.atStop(() => Promise.all(announcers.map((announcer) => announcer.stop())))
  const { certificate, gossip } = served
  const sidecar =
    options.routing || settings.kubo
      ? await openSidecar(options.routing, { ...opened, certificate, indexers, gossips: !!gossip, kubo: options.kubo })
      : undefined

  async function takeEffect(): Promise<void> {
    await opened.remember()
    if (served.ports.length > 0) await commit(db, (batch) => putJson(batch, PORTS, served.ports))
    const chosen = options.providerAddresses?.length ? [] : chosenAddresses(db)
    await advertiseAddresses(chain, chosen.length > 0 ? chosen : defaultAddresses, chosen)
    isAnnouncing = true
    chain.onHead = () => void announce()
    void announce()
    await sidecar?.begin()
  }
  let begun: Promise<void> | undefined
  const begin = (): Promise<void> => (begun ??= takeEffect())
  const stores = storesOf(opened, indexers, begin)
  const published = new Paths(stores)

  const exports = new Serial()
  const publisher: Publisher = {
    id,
    addresses: served.addresses,
    ...(sidecar?.kubo && { kubo: sidecar.kubo }),
    ...(sidecar?.routing && { routing: sidecar.routing }),
    get head() {
      return chain.head?.toString()
    },
    add: (list, more = {}) => tasks.run((signal) => published.add(list, more, signal), more?.signal),
    put: (context) => tasks.run((signal) => putEntries(stores, context, signal), context?.signal),
    setMetadata: (contextId, metadata) => tasks.run(() => contextStore.setMetadata(contextIdBytes(contextId), metadataBytes(metadata))),
    remove: (contextId) => tasks.run(() => published.remove(contextIdBytes(contextId))),
    removePath: (path) => tasks.run((signal) => published.removePath(pathOf(path), signal)),
    setAddresses: (list) =>
      tasks.run(() => {
        const wanted = multiaddrsOf('addresses', list)
        return advertiseAddresses(chain, wanted.length > 0 ? wanted : defaultAddresses, wanted)
      }),
    setExtendedProviders: (providers, { contextId = '', override = false } = {}) =>
      tasks.run(() => advertiseExtendedProviders(opened, providers, contextIdBytes(contextId), override)),
    async *contexts() {
      tasks.checkRunning()
      yield* listContexts(opened)
    },
    announce: () =>
      tasks.run(async () => {
        await announce()
        return announcers.map(({ destination, failure }) => ({ indexer: destination.name, ...(failure && { error: failure.reason }) }))
      }),
    waitForIndexers: (wanted = chain.head?.toString() ?? [], more = {}) =>
      tasks.run(async (signal) => {
        const advertisements = advertisementsOf(wanted).flatMap((each) => contextStore.advertisementsUpTo(each))
        if (advertisements.length === 0) throw new IpnidError('ERR_NOT_FOUND', 'there is no advertisement to wait for')
        return Promise.all(indexers.map((indexer) => waitForIndexer(indexer, advertisements, id, { ...more, signal })))
      }, more.signal),
    handler: (prefix = '/') => createHandler(routes, prefix),
    // One at a time, or an older head could be written over a newer.
    exportTo: (target) => tasks.run((signal) => exports.run(() => exportChain(chain, pathOf(target), signal))),
    stop: () => tasks.stop()
  }
  return {
    publisher,
    settings,
    begin: () => tasks.run(begin),
    withdrawStale: (stop) => tasks.run((signal) => withdrawAllStale(stores, signal, paths), stop),
    async *watchedBefore() {
      for await (const { path, hidden, watch } of contextStore.sources()) if (watch) yield [path, { hidden, watch }]
    },
    preview: (proposal) =>
      tasks.run(async (signal) => preview({ ...proposal, signal, folder: (await secrets()).folder }, stores), proposal.signal)
  }
}

/** `paths` are those, absolute, that a command is about to publish. */
export async function openPublisher(options: Options, paths: string[] = []): Promise<OpenedPublisher> {
  const tasks = new Tasks()
  try {
    return await start(options, paths, tasks)
  } catch (error) {
    await tasks.stop()
    throw error
  }
}

/** Opens the chain in `path`, starts to serve it, and announces its head. Rejects with `ERR_PUBLISHER_RUNNING` while another has it. */
export async function createPublisher(options: PublisherOptions): Promise<Publisher> {
  checkOptions('createPublisher', options ?? {}, OPTIONS)
  const opened = await openPublisher(options ?? {})
  try {
    await opened.begin()
    await opened.withdrawStale()
    return opened.publisher
  } catch (error) {
    await opened.publisher.stop()
    throw error
  }
}
