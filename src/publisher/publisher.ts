/** The one place that wires the publisher's parts, starts them and stops them in order. */
import '../polyfills.js'
import { mkdir, realpath } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { loadOrCreateKey } from '../config/identity.js'
import { IpnidError, messageOf } from '../errors.js'
import { silentLogger } from '../log.js'
import type { AnnounceMessage } from '../protocol/announce.js'
import { parseMultiaddr } from '../protocol/multiaddr.js'
import { Serial } from '../util/serial.js'
import { addPaths } from './add-paths.js'
import { Announcer } from './announcer.js'
import { advertisementsOf, badArgument, contextIdBytes, metadataBytes, multiaddrsOf, privateKeyOf, stringsOf } from './arguments.js'
import { BlockSets } from './block-sets.js'
import { Chain } from './chain.js'
import { blockReader } from './content/locations.js'
import { openDatabase } from './database.js'
import { exportChain } from './export.js'
import { createGateway } from './gateway/gateway.js'
import { waitForIndexer } from './indexing.js'
import { IngestClient } from './ingest-client.js'
import { ContextStore } from './context-store.js'
import { listContexts } from './list-contexts.js'
import { advertiseAddresses, advertiseExtendedProviders, chosenAddresses } from './providers.js'
import { putEntries } from './put-entries.js'
import { createHandler } from './serve/handler.js'
import { startListeners } from './serve/listeners.js'
import { sidecarSettings } from './sidecar/settings.js'
import { startSidecar } from './sidecar/sidecar.js'
import { Tasks } from './tasks.js'
import type { Publisher, PublisherOptions } from './types.js'

const MAINNET_TOPIC = '/indexer/ingest/mainnet'

async function prepareFolder(path: string): Promise<string> {
  if (typeof path !== 'string' || path === '') throw badArgument('path must name the data folder')
  try {
    await mkdir(join(path, 'publisher'), { recursive: true, mode: 0o700 })
    return await realpath(path)
  } catch (cause) {
    throw new IpnidError('ERR_DATA_FOLDER', `cannot use ${path} as the data folder: ${messageOf(cause)}`, { cause })
  }
}

/** One for each indexer, however many spellings of its URL are given. */
function ingestClients(urls: string[]): IngestClient[] {
  const clients = urls.map((url) => new IngestClient(url))
  return [...new Map(clients.map((client) => [client.name, client])).values()]
}

async function start(options: PublisherOptions, tasks: Tasks): Promise<Publisher> {
  const { logger = silentLogger, topic = MAINNET_TOPIC } = options
  const clients = ingestClients(stringsOf('announce', options.announce))
  const providerAddresses = multiaddrsOf('providerAddresses', options.providerAddresses)
  const sidecar = options.routing && sidecarSettings(options.routing)
  const folder = await prepareFolder(options.path)

  const db = await openDatabase(join(folder, 'publisher', 'chain'))
  tasks.atStop(() => db.close())
  const privateKey = options.privateKey
    ? privateKeyOf(options.privateKey)
    : await loadOrCreateKey(join(folder, 'publisher', 'identity.key'))
  const chain = new Chain(db, privateKey, topic)
  const content = new BlockSets(db, 'block')
  await chain.chunks.sweep()
  await content.sweep()
  const contextStore = new ContextStore(db, chain, content)
  const stores = { contextStore, chunks: chain.chunks, content, folder }
  const { id } = chain

  const routes = { chain, gateway: createGateway(blockReader(content, logger), logger), logger }
  const handler = createHandler(routes, '/')
  const served = await startListeners(options, {
    db,
    id,
    privateKey,
    topic,
    indexers: clients,
    handler,
    logger,
    onStarted: (close) => tasks.atStop(close)
  })
  const defaultAddresses = providerAddresses.length > 0 ? providerAddresses : served.gatewayAddresses
  const chosen = providerAddresses.length > 0 ? [] : chosenAddresses(db)
  await advertiseAddresses(chain, chosen.length > 0 ? chosen : defaultAddresses, chosen)

  const addresses = served.addresses.map((address) => parseMultiaddr(`${address}/p2p/${id}`).bytes)
  const message = (): AnnounceMessage | undefined => chain.head && { cid: chain.head, addresses, extraData: new Uint8Array() }
  const indexers = clients.map((client) => ({ client, announcer: new Announcer(client, message, logger) }))
  const announcers = indexers.map(({ announcer }) => announcer).concat(served.gossip ? new Announcer(served.gossip, message, logger) : [])
  const announce = (): Promise<unknown> => Promise.all(announcers.map((announcer) => announcer.announce()))
  tasks.atStop(() => Promise.all(announcers.map((announcer) => announcer.stop())))
  chain.onHead = () => void announce()
  void announce()
  const routing =
    sidecar &&
    (await startSidecar(sidecar, { db, chain, certificate: served.certificate, indexers, gossips: !!served.gossip, tasks, logger }))

  const exports = new Serial()
  return {
    id,
    addresses: served.addresses,
    ...(routing && { routing }),
    get head() {
      return chain.head?.toString()
    },
    add: (paths, more = {}) => tasks.run((signal) => addPaths(stores, stringsOf('paths', paths), { ...more, signal }), more.signal),
    put: ({ contextId, metadata, multihashes, signal: given }) =>
      tasks.run(
        (signal) => putEntries(stores, { contextId: contextIdBytes(contextId), metadata: metadataBytes(metadata) }, multihashes, signal),
        given
      ),
    setMetadata: (contextId, metadata) => tasks.run(() => contextStore.setMetadata(contextIdBytes(contextId), metadataBytes(metadata))),
    remove: (contextId) => tasks.run(() => contextStore.remove(contextIdBytes(contextId))),
    setAddresses: (list) =>
      tasks.run(() => {
        const wanted = multiaddrsOf('addresses', list)
        return advertiseAddresses(chain, wanted.length > 0 ? wanted : defaultAddresses, wanted)
      }),
    setExtendedProviders: (providers, { contextId = '', override = false } = {}) =>
      tasks.run(() => advertiseExtendedProviders({ db, chain, contextStore }, providers, contextIdBytes(contextId), override)),
    async *contexts() {
      tasks.checkRunning()
      yield* listContexts(contextStore, folder)
    },
    announce: () =>
      tasks.run(async () => {
        await announce()
        return announcers.map(({ destination, failure }) => ({ indexer: destination.name, ...(failure && { error: failure.reason }) }))
      }),
    waitForIndexers: (wanted = chain.head?.toString() ?? [], more = {}) =>
      tasks.run(async (signal) => {
        const advertisements = advertisementsOf(wanted)
        if (advertisements.length === 0) throw new IpnidError('ERR_NOT_FOUND', 'there is no advertisement to wait for')
        return Promise.all(indexers.map((indexer) => waitForIndexer(indexer, advertisements, id, { ...more, signal })))
      }, more.signal),
    handler: (prefix = '/') => createHandler(routes, prefix),
    // One at a time, or an older head could be written over a newer.
    exportTo: (target) => tasks.run((signal) => exports.run(() => exportChain(chain, resolve(target), signal))),
    stop: () => tasks.stop()
  }
}

/** Opens the chain in `path`, starts to serve it, and announces its head. Rejects with `ERR_PUBLISHER_RUNNING` while another has it. */
export async function createPublisher(options: PublisherOptions): Promise<Publisher> {
  const tasks = new Tasks()
  try {
    return await start(options ?? {}, tasks)
  } catch (error) {
    await tasks.stop()
    throw error
  }
}
