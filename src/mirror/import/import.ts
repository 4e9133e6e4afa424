/** Indexes a mirror on the operator's word. It applies the advertisements; ingest then reads their entries from that mirror. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { Catalog } from '../../catalog/catalog.js'
import { type Imported, ImportWalk } from '../../catalog/imports.js'
import type { Verification } from '../../catalog/records.js'
import { IpnidError } from '../../errors.js'
import type { Ingester } from '../../ingest/ingester.js'
import type { Policy } from '../../policy/policy.js'
import type { MirrorImport } from '../types.js'
import { backlogOf } from '../../status/publisher-status.js'
import type { Decoder } from '../decoder.js'
import { inBatches, mapConcurrently } from '../concurrency.js'
import type { MirrorReader } from '../reader.js'
import { Listing } from './listing.js'
import { type OldIndexer, samplesOf } from './old-indexer.js'
import { chainsOf, type ImportedChain } from './order.js'
import { FILES_AT_ONCE, survey } from './survey.js'

/** Advertisements in one transaction. */
const BATCH = 64
const CHAINS_AT_ONCE = 4
const LOOK_MS = 50

export interface ImportParts {
  /** The data folder, if the node has one. */
  path?: string
  catalog: Catalog
  policy: Policy
  ingester: Ingester
  reader: MirrorReader
  decoder: Decoder
  oldIndexer: OldIndexer | undefined
  /** Why the node takes in no entries now. */
  held: () => string | undefined
  signal: AbortSignal
}

export class Import {
  constructor(
    private readonly parts: ImportParts,
    /** Kept up to date in place. */
    private readonly report: MirrorImport
  ) {}

  async run(): Promise<void> {
    const { catalog, oldIndexer, path } = this.parts
    await oldIndexer?.open()
    const listing = await Listing.create(path)
    const publishers = await this.applyAll(listing).finally(() => listing.discard())
    this.report.publishers = publishers.length
    this.report.stage = 'entries'
    await this.awaitEntries(publishers)
    await catalog.recordStore.durable()
  }

  /** Resolves to the publishers whose chains were imported. */
  private async applyAll(listing: Listing): Promise<string[]> {
    const { catalog, policy } = this.parts
    const { report } = this
    const chains = await this.findChains(listing)
    report.stage = 'placing'
    const imported: string[] = []
    await mapConcurrently(chains, CHAINS_AT_ONCE, async (chain) => {
      const { publisher } = chain
      if (!policy.isAllowed(publisher)) report.blocked.push(publisher)
      else if (!(await this.apply(chain, listing))) report.answering.push(publisher)
      else if (catalog.directory.publishers.has(publisher)) imported.push(publisher)
    })
    return imported
  }

  /** Waits until ingest has tried the entries of every advertisement. */
  private async awaitEntries(publishers: string[]): Promise<void> {
    const { ingester, signal } = this.parts
    const { report } = this
    for (;;) {
      const statuses = publishers.flatMap((publisher) => ingester.publisherStatus(publisher) ?? [])
      report.lackingEntries = statuses.reduce((sum, { backlog }) => sum + backlog.advertisements, 0)
      this.checkNotHeld()
      const hasUntried = publishers.some((publisher) => this.hasUntried(publisher))
      if (!hasUntried && (report.lackingEntries === 0 || statuses.every(({ state }) => state !== 'syncing'))) return
      await sleep(LOOK_MS, undefined, { signal })
    }
  }

  /** An operator may abort or block a publisher meanwhile, and its entries then wait. */
  private hasUntried(publisher: string): boolean {
    const { catalog, policy } = this.parts
    const isAtWork = policy.isAllowed(publisher) && !catalog.directory.publishers.get(publisher)?.suspended
    return isAtWork && backlogOf(catalog.directory, policy, publisher).pending > 0
  }

  private checkNotHeld(): void {
    const why = this.parts.held()
    if (why) throw new IpnidError('ERR_IMPORT', `${why}; import again afterwards`)
  }

  private async findChains(listing: Listing): Promise<ImportedChain[]> {
    const { reader, signal } = this.parts
    const { report } = this
    const read = (cid: string): Promise<Verification | undefined> => {
      report.files++
      return this.verify(cid, '')
    }
    const heads = await survey(reader.store, listing, read, signal)
    if (report.files === report.unreadable)
      throw new IpnidError('ERR_IMPORT', reader.error ?? 'it holds no file named <cid>.car.gz or <cid>.car')
    return chainsOf(listing, heads, signal)
  }

  private async verify(cid: string, publisher: string): Promise<Verification | undefined> {
    const { decoder, signal, reader } = this.parts
    const read = await reader.read(cid, cid, signal, async (bytes) => ({
      result: await decoder.advertisement(cid, bytes, publisher),
      hasMore: this.report.stage === 'placing'
    }))
    if (!read) this.report.unreadable++
    return read?.verification
  }

  /** False when the chain is left to its publisher. */
  private async apply({ publisher, cids, isWhole }: ImportedChain, listing: Listing): Promise<boolean> {
    const { catalog, ingester, oldIndexer } = this.parts
    const { report } = this
    const walk = new ImportWalk((cid) => listing.has(cid), isWhole)
    for await (const next of inBatches(cids(), BATCH)) {
      this.checkNotHeld()
      const read = await mapConcurrently(next, FILES_AT_ONCE, (cid) => this.prepare(cid, publisher, isWhole ? undefined : oldIndexer))
      const batch = read.filter((each) => each !== undefined)
      const hadHead = walk.head !== undefined
      const isApplied = await ingester.scheduler.withChain(publisher, (chain) => chain.edit((tx) => walk.apply(tx, batch)))
      if (isApplied === undefined) throw new IpnidError('ERR_IMPORT', `another node of the cluster works on ${publisher}; import there`)
      if (!isApplied) return false
      report.advertisements += batch.length
      if (hadHead || walk.head === undefined) continue
      // The sync gives the publisher its record, without which no entries are read. An empty address is whatever the libp2p host knows.
      const addresses = catalog.directory.publishers.get(publisher)?.worked.length ? [] : [{ address: '', scope: 'public' as const }]
      await ingester.submit({ kind: 'sync', publisher, time: Date.now(), cid: walk.head, addresses, sync: {} })
    }
    if (!isWhole && !oldIndexer) report.unconfirmed++
    return true
  }

  /** Nothing for a file that cannot be read, or whose content the old indexer no longer has. */
  private async prepare(cid: string, publisher: string, oldIndexer: OldIndexer | undefined): Promise<Imported | undefined> {
    const { decoder, signal, reader } = this.parts
    const verification = await this.verify(cid, publisher)
    const { provider, statement } = verification ?? {}
    const root = statement?.entries
    if (!verification || !oldIndexer || !provider || !root) return verification && { cid, verification }
    const samples: Uint8Array[] = []
    for (const stack = [root]; stack.length > 0 && samples.length === 0;) {
      const link = stack.pop() as string
      const block = await reader.read(cid, link, signal, async (bytes) => ({ result: await decoder.entries(link, bytes), hasMore: false }))
      if (!block || 'refused' in block) break
      samples.push(...samplesOf(block.multihashes))
      for (const next of block.links) stack.push(next)
    }
    if (samples.length === 0) return { cid, verification }
    const metadata = await oldIndexer.metadataOf(provider, statement.contextId, samples)
    if (metadata !== undefined) return { cid, verification, confirmed: { metadata, addresses: oldIndexer.addressesOf(provider) } }
    this.report.removed++
    return undefined
  }
}
