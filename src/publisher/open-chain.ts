/** Opens a data folder's chain under this run's settings, or refuses to. Nothing is served, signed or announced yet. */
import { realpath, rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { PrivateKey } from '@libp2p/interface'
import { loadOrCreateKey } from '../config/identity.js'
import { refuseUrl } from '../config/local-path.js'
import { IpnidError, messageOf } from '../errors.js'
import type { Scope } from '../scope.js'
import { privateFolder } from '../util/files.js'
import { audienceOf, audienceScope, checkAudience, MAINNET_TOPIC } from './announce/audience.js'
import { IngestClient } from './announce/ingest-client.js'
import { addressesFor } from './announce/local-addresses.js'
import { badArgument, privateKeyOf } from './arguments.js'
import { BlockSets } from './chain/block-sets.js'
import { Chain } from './chain/chain.js'
import { ContextStore } from './chain/context-store.js'
import { commit, type Database, lockChain, openDatabase, putJson } from './chain/database.js'
import { Secrets } from './content/secrets.js'
import {
  type ChainSettings,
  givenSettings,
  isOffline,
  lastRunFile,
  mergeSettings,
  type Options,
  recall,
  type Remembered,
  REMEMBERED
} from './settings.js'
import type { Tasks } from './tasks.js'
import { type Logger, silentLogger } from '../log.js'
import { parseCid } from '../protocol/ipld/content-id.js'

/** An indexer that is down or silent must not keep the publisher from starting. */
const FORK_CHECK_MS = 3000

export interface OpenChain {
  db: Database
  /** Closes each part, also when a later one fails to start. */
  tasks: Tasks
  logger: Logger
  chain: Chain
  content: BlockSets
  contextStore: ContextStore
  privateKey: PrivateKey
  topic: string
  /** Those given, and those remembered. */
  settings: ChainSettings
  /** That of the farthest indexer. No narrower address is given out, unless the user named it. */
  scope: Scope
  clients: IngestClient[]
  /** Where clients fetch the content. Empty for where the chain is served. */
  providerAddresses: string[]
  secrets: () => Promise<Secrets>
  /** Stores the settings for the next run. */
  remember: () => Promise<void>
}

async function prepareFolder(path: string): Promise<string> {
  if (typeof path !== 'string' || path === '') throw badArgument('path must name the data folder')
  refuseUrl(path, 'the data folder')
  try {
    await privateFolder(join(path, 'publisher'))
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

/** Refuses with `ERR_FORK` if an indexer has a head that the chain lacks, as it does when the data folder is an older copy. */
async function refuseFork(chain: Chain, clients: IngestClient[]): Promise<void> {
  const signal = AbortSignal.timeout(FORK_CHECK_MS)
  const heads = await Promise.all(clients.map((client) => client.head(chain.id, signal).catch(() => undefined)))
  for (const [index, text] of heads.entries()) {
    const head = typeof text === 'string' ? parseCid(text) : undefined
    if (!head || chain.advertisement(head)) continue
    throw new IpnidError(
      'ERR_FORK',
      `${clients[index].name} has this publisher's advertisement ${head.toString()}, which the data folder lacks: it is an older copy. ` +
        'Publish from the newest copy. If that is lost, give --fork (the option fork) and publish again what came after this copy, ' +
        'which indexers will drop'
    )
  }
}

/** Where the indexers of `settings` are. `isBound`: the chain has content, and keeps to its `former` audience. */
export async function checkedAudience(
  former: Remembered | undefined,
  settings: ChainSettings,
  isBound: boolean,
  namesNewPaths: boolean
): Promise<Remembered> {
  const wanted = { settings, scopes: await audienceOf(settings, former?.scopes) }
  if (isBound) {
    const before = former && { ...former, scopes: { ...(await audienceOf(former.settings, former.scopes)), ...former.scopes } }
    checkAudience(before, wanted, namesNewPaths)
  }
  return wanted
}

/** `paths` are those, absolute, that a command is about to publish. */
export async function openChain(options: Options, paths: string[], tasks: Tasks): Promise<OpenChain> {
  const given = givenSettings(options)
  // A wrong URL is refused before the folder is made.
  ingestClients(given.announce ?? [])
  const folder = await prepareFolder(options.path)
  const own = join(folder, 'publisher')
  const lock = await lockChain(own)
  tasks.atStop(() => lock.release())
  const db = await openDatabase(join(own, 'chain'))
  tasks.atStop(() => db.close())
  const privateKey = options.privateKey ? privateKeyOf(options.privateKey) : await loadOrCreateKey(join(own, 'identity.key'))

  const former = await recall(db)
  const offline = isOffline(given)
  const settings = offline
    ? { ...given, exportTo: former?.settings.exportTo }
    : mergeSettings(former?.settings ?? {}, given, options.routing?.listen ?? [])
  const { topic = former?.settings.topic ?? MAINNET_TOPIC, providerAddresses = [] } = settings
  const clients = ingestClients(settings.announce ?? [])
  const chain = new Chain(db, privateKey, topic)
  const content = new BlockSets(db, 'block')
  const contextStore = new ContextStore(db, chain, content)

  const isBound = chain.head !== undefined && !offline && options.shareAll !== true
  const namesNewPaths = paths.some((path) => !contextStore.holderOf(path))
  const wanted = await checkedAudience(former, settings, isBound, namesNewPaths)
  const scope = audienceScope(wanted.scopes)
  if (options.fork !== true) await refuseFork(chain, clients)
  await chain.chunks.sweep()
  await content.sweep()

  // A chain with no record of its settings keeps the addresses that it has, rather than take loopback for want of any.
  const namesNoAddress = Object.keys(given).every((key) => ['announce', 'kubo', 'providerIds', 'expireAfter'].includes(key))
  const keepsAddresses = !former && scope === 'loopback' && namesNoAddress && addressesFor('private', chain.addresses).length > 0
  return {
    db,
    tasks,
    logger: options.logger ?? silentLogger,
    chain,
    content,
    contextStore,
    privateKey,
    topic,
    settings,
    scope,
    clients,
    providerAddresses: keepsAddresses ? chain.addresses : providerAddresses,
    secrets: () => Secrets.read(folder, (settings.tls ?? former?.settings.tls)?.keyFile),
    remember: async () => {
      if (offline || keepsAddresses) return
      await commit(db, (batch) => putJson(batch, REMEMBERED, wanted))
      await rm(lastRunFile(db), { force: true })
    }
  }
}
