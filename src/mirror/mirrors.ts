/** A node's CAR mirrors: those that it reads, the one that it writes and serves, and an import. It follows the configuration. */
import type { EventEmitter } from 'node:events'
import { resolve } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import type { Libp2p } from '@libp2p/interface'
import type { Catalog } from '../catalog/catalog.js'
import { expandHome } from '../config/folder.js'
import type { Config } from '../config/schema.js'
import { locationKind } from '../config/sections/mirror.js'
import { IpnidError, messageOf } from '../errors.js'
import type { Fetcher } from '../ingest/fetch/fetcher.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import type { ThreadedFetcher } from '../ingest/fetch/workers/create-fetcher.js'
import type { Logger } from '../log.js'
import type { Policy } from '../policy/policy.js'
import type { ImportOptions, MirrorFile, MirrorImport, MirrorStatus } from './types.js'
import type { NodeEvents } from '../ingest/types.js'
import type { OwnPort } from '../transport/dial/guard.js'
import { sharedController } from '../util/shared-controller.js'
import { Decoder } from './decoder.js'
import { Import } from './import/import.js'
import { Listing } from './import/listing.js'
import { OldIndexer } from './import/old-indexer.js'
import { mirroredFetcher } from './mirrored-fetcher.js'
import { parseName } from './names.js'
import { MirrorReader } from './reader.js'
import { FolderStore } from './stores/folder.js'
import { HttpStore } from './stores/http.js'
import { S3Store } from './stores/s3.js'
import type { WritableStore } from './stores/store.js'
import { teedFetcher } from './write/tee.js'
import { Writer } from './write/writer.js'

export interface MirrorDependencies {
  /** The data folder, if the node has one. */
  path?: string
  catalog: Catalog
  policy: Policy
  host: Libp2p
  ownPorts?: () => readonly OwnPort[]
  /** Fetches from the publishers. */
  fetcher: ThreadedFetcher
  events: EventEmitter<NodeEvents>
  config: () => Config
  logger: Logger
  ingester: () => Ingester
  admin: () => { setAllowed(peer: string, allowed: boolean): Promise<void> }
  /** Why the node takes in no entries now. */
  held: () => string | undefined
}

/** What is open for one version of the settings. */
interface Opened {
  settings: Config['mirror']
  readers: MirrorReader[]
  own?: WritableStore
  writer?: Writer
}

async function close({ writer, own, readers }: Opened): Promise<void> {
  await Promise.allSettled([writer?.stop()])
  await Promise.allSettled([own, ...readers].map(async (each) => each?.close()))
}

export class Mirrors {
  private readonly decoder: Decoder
  private readonly controller = sharedController()
  private opened?: Opened
  private committed = Promise.resolve()
  private importing?: { reader: MirrorReader; ended: Promise<void> }
  private lastImport?: MirrorImport

  constructor(private readonly dependencies: MirrorDependencies) {
    this.decoder = new Decoder(dependencies.fetcher.reader, dependencies.config)
  }

  /** The fetcher for ingest. */
  fetcher(): Fetcher {
    const readers = (): MirrorReader[] => {
      const configured = this.opened?.readers ?? []
      return this.importing ? [this.importing.reader, ...configured] : configured
    }
    const publishers = teedFetcher(this.dependencies.fetcher, () => this.opened?.writer?.tee)
    return mirroredFetcher(publishers, readers, this.decoder, this.dependencies.config)
  }

  async start(): Promise<void> {
    const { config, path } = this.dependencies
    if (path !== undefined) await Listing.remove(path)
    await this.prepare(config())()
  }

  /**
   * Throws, with nothing changed, if the mirror's settings in `next` cannot be used. The function that it returns applies them, and never
   * rejects: call it once `next` is the node's configuration. Until then nothing is open, so it may be dropped.
   */
  prepare(next: Config): () => Promise<void> {
    const settings = next.mirror
    const own = settings.write ? this.writableAt(settings.write, settings) : undefined
    const prepared: Opened = { settings, own, readers: this.readersOf(settings) }
    return () => (this.committed = this.committed.then(() => this.commit(prepared)))
  }

  status(): MirrorStatus {
    return {
      read: (this.opened?.readers ?? []).map(({ store, blocksRead, error }) => ({
        location: store.location,
        blocks: blocksRead,
        error,
        note: store.note
      })),
      write: this.opened?.writer?.status(),
      import: this.lastImport
    }
  }

  /** The import goes on in the background, one at a time. */
  startImport(location: string, { confirmWith, dhstore, unconfirmed = false }: ImportOptions = {}): void {
    const { config, logger } = this.dependencies
    const { signal } = this.controller
    if (!config().ingest.enabled) throw new IpnidError('ERR_FIND_ONLY', 'this node only answers lookups (ingest.enabled is false)')
    if (this.importing) throw new IpnidError('ERR_SYNC_RUNNING', `${this.importing.reader.store.location} is being imported`)
    const reader = this.readerOf(location, config().mirror, true)
    const oldIndexer = confirmWith === undefined ? undefined : new OldIndexer(confirmWith, dhstore, signal)
    const counts = {
      files: 0,
      unreadable: 0,
      advertisements: 0,
      removed: 0,
      lackingEntries: 0,
      publishers: 0,
      filled: 0,
      heldBack: 0,
      unconfirmed: 0
    }
    const report: MirrorImport = { location: reader.store.location, stage: 'listing', ...counts, answering: [], blocked: [], providers: {} }
    const dependencies = { ...this.dependencies, reader, decoder: this.decoder, oldIndexer, takesUnconfirmed: unconfirmed, signal, report }
    const run = async (): Promise<void> => {
      try {
        await new Import(dependencies).run()
      } catch (error) {
        report.error = `cannot import ${report.location}: ${signal.aborted ? 'the indexer has stopped' : messageOf(error)}`
      }
      await Promise.allSettled([reader.close(), oldIndexer?.close()])
      this.importing = undefined
      report.stage = 'ended'
      logger[report.error ? 'warn' : 'info']({ ...report }, 'the import of a mirror has ended')
    }
    this.lastImport = report
    this.importing = { reader, ended: run() }
  }

  /** `file` and `files` read the mirror that the node writes. Read at least one piece of a file that you open. */
  async file(name: string, signal: AbortSignal): Promise<(MirrorFile & { open(): ReturnType<WritableStore['get']> }) | undefined> {
    const own = this.own()
    const file = parseName(name) && (await own.stat(name, signal))
    return file && { ...file, open: () => own.get(name, signal) }
  }

  files(signal: AbortSignal): AsyncIterable<MirrorFile> {
    return this.own().list(signal)
  }

  async stop(): Promise<void> {
    this.controller.abort()
    await Promise.all([this.importing?.ended, this.committed.then(() => this.opened && close(this.opened))])
  }

  private own(): WritableStore {
    if (!this.opened?.own) throw new IpnidError('ERR_NOT_FOUND', 'this indexer keeps no mirror (mirror.write is not set)')
    return this.opened.own
  }

  /** Nothing is touched until the first call. */
  private writableAt(location: string, settings: Config['mirror']): WritableStore {
    const { config, path: dataFolder } = this.dependencies
    if (locationKind(location) === 's3') return new S3Store(location, settings)
    const folder = resolve(dataFolder ?? '', expandHome(location))
    return new FolderStore({ folder, dataFolder }, () => (config().store.location === 'level' ? 2 * config().store.minFreeDisk : 0))
  }

  private readersOf(settings: Config['mirror']): MirrorReader[] {
    return settings.read.map((location) => this.readerOf(location, settings))
  }

  /** An import cannot fall back on a publisher, so it waits longer and never skips its mirror. */
  private readerOf(location: string, settings: Config['mirror'], isImport = false): MirrorReader {
    const { config, logger } = this.dependencies
    return new MirrorReader(locationKind(location) === 'http' ? new HttpStore(location) : this.writableAt(location, settings), {
      timeout: () => (isImport ? config().limits.stallTimeout : config().mirror.timeout),
      blockSize: () => config().limits.blockSize,
      rests: !isImport,
      cacheBytes: config().memory.mirrorCache,
      logger
    })
  }

  private async commit(next: Opened): Promise<void> {
    const { opened, decoder, dependencies } = this
    if (isDeepStrictEqual(opened?.settings, next.settings)) return
    this.opened = undefined
    // The old writer saves its progress before the new one reads it.
    if (opened) await close(opened)
    if (this.controller.signal.aborted) return
    this.opened = next
    if (next.own && dependencies.config().ingest.enabled)
      next.writer = new Writer({ ...dependencies, store: next.own, readers: this.readersOf(next.settings), decoder })
  }
}
