/** The public API of `ipnid`; docs/api.md describes it. */
import './polyfills.js'
import type { EventEmitter } from 'node:events'
import type { CID } from 'multiformats/cid'
import type { MultihashDigest } from 'multiformats/hashes/interface'
import { dataFolder } from './config/folder.js'
import { loadConfig } from './config/load.js'
import { refuseUrl } from './config/local-path.js'
import type { Config, ConfigInput } from './config/schema.js'
import { IpnidError } from './errors.js'
import { checkOptions } from './options.js'
import { parseCid, parseMultihash, unwrapped } from './protocol/ipld/content-id.js'
import { LiveConfig } from './node/live-config.js'
import { startNode } from './node/start.js'
import { type Logger, silentLogger } from './log.js'
import { awaitSync } from './admin/await-sync.js'
import { addressOfText, splitPeer } from './protocol/address/addresses.js'
import { multihashIn } from './protocol/ipld/multihash.js'
import { normalPeerId } from './protocol/peer/peer-id.js'
import type { NodeEvents } from './ingest/types.js'
import type { PublisherStatus } from './status/types.js'

export type { ConfigInput as IndexerConfig, NodeEvents as IndexerEvents, Logger, PublisherStatus }

export interface IndexerOptions {
  /** The data folder; by default the daemon's, `IPNID_PATH` or `~/.ipnid`. With the memory store it is by default none, and nothing is written. */
  path?: string
  /** Overrides the folder's configuration file. */
  config?: ConfigInput
  logger?: Logger
}

export interface ProviderResult {
  provider: string
  addresses: string[]
  contextId: Uint8Array
  metadata: Uint8Array
}

export interface SyncRequest {
  /** Multiaddrs or URLs; by default those that are known of the publisher. */
  addresses?: string[]
  /** Start here, not at the signed head. */
  cid?: CID | string
  depth?: number
  resync?: boolean
  /** A resync that also drops the older part of the chain that the publisher no longer serves. */
  prune?: boolean
  signal?: AbortSignal
}

export interface Indexer {
  readonly id: string
  /** The servers' URLs, and the libp2p host's multiaddrs. */
  readonly addresses: { finder?: string; ingest?: string; admin?: string; carMirror?: string; p2p: string[] }
  readonly events: EventEmitter<NodeEvents>
  /** Takes a CID, a multihash or its bytes, or either as text. */
  find(content: CID | MultihashDigest | Uint8Array | string): Promise<ProviderResult[]>
  /** As an announce over HTTP from this machine. Resolves once it is stored; the sync goes on. */
  announce(announcement: { publisher: string; cid: CID | string; addresses: string[] }): Promise<void>
  /** Resolves when the chain is indexed as far as it is served: with `state` idle, or waiting at a gap or for a head that lags. */
  sync(publisher: string, request?: SyncRequest): Promise<PublisherStatus>
  /** The CID of the publisher's newest known advertisement. */
  latestSync(publisher: string): string | undefined
  stop(): Promise<void>
}

function cidOf(cid: CID | string): CID {
  const parsed = parseCid(String(cid))
  if (!parsed) throw new IpnidError('ERR_MALFORMED', `${JSON.stringify(String(cid))} is not a CID`)
  return parsed
}

function multihashOf(content: CID | MultihashDigest | Uint8Array | string): Uint8Array {
  if (typeof content === 'string') return parseMultihash(unwrapped(content)) ?? cidOf(content).multihash.bytes
  const bytes = multihashIn(content)
  if (!bytes) throw new IpnidError('ERR_MALFORMED', 'the content is neither a CID nor a multihash')
  return bytes
}

function addressesOf(list: string[] = []): string[] {
  if (!Array.isArray(list) || list.some((address) => typeof address !== 'string'))
    throw new IpnidError('ERR_MALFORMED', 'addresses must be a list of strings')
  return list.flatMap((address) => splitPeer(addressOfText(address)).address ?? [])
}

async function folderOf({ path, config }: IndexerOptions): Promise<string | undefined> {
  if (path !== undefined) return refuseUrl(path, 'path')
  const { store } = await loadConfig({ overrides: { store: config?.store } })
  return store.location === 'memory' ? undefined : dataFolder(process.env)
}

/** Starts the node that `ipnid daemon` runs. */
export async function createIndexer(options: IndexerOptions = {}): Promise<Indexer> {
  checkOptions('createIndexer', options, ['path', 'config', 'logger'])
  const { config, logger = silentLogger } = options
  const path = await folderOf(options)
  const load = (): Promise<Config> => loadConfig({ path, overrides: config })
  const liveConfig = new LiveConfig(await load(), load)
  const { id, addresses, finder, ingest, events, stopping, stop } = await startNode({
    path,
    liveConfig,
    overrides: { overrides: config },
    logger
  })
  return {
    id,
    addresses,
    events,
    stop,
    async find(content) {
      const records = await finder.find(multihashOf(content))
      return records.map(({ provider, addresses: list, contextId, metadata }) => ({ provider, addresses: [...list], contextId, metadata }))
    },
    async announce(announcement) {
      checkOptions('announce', announcement, ['publisher', 'cid', 'addresses'])
      const { publisher, cid, addresses: list } = announcement
      await ingest.announce({
        publisher: normalPeerId(publisher),
        cid: cidOf(cid),
        addresses: addressesOf(list),
        signed: false,
        scope: 'loopback'
      })
    },
    async sync(publisher, request = {}) {
      checkOptions('sync', request, ['addresses', 'cid', 'depth', 'resync', 'prune', 'signal'])
      const { addresses: list, cid, depth, resync, prune, signal } = request
      if (depth !== undefined && !(Number.isInteger(depth) && depth >= 0))
        throw new IpnidError('ERR_MALFORMED', `the depth ${depth} is not a whole number`)
      const wanted = { addresses: addressesOf(list), cid: cid === undefined ? undefined : cidOf(cid).toString(), depth, resync, prune }
      return awaitSync(ingest, normalPeerId(publisher), wanted, signal, stopping)
    },
    latestSync: (publisher) => ingest.publisherStatus(normalPeerId(publisher))?.head
  }
}
