/** Indexes a mirror without the publishers' signed heads, as the operator asks. It applies the advertisements; ingest then reads their entries from that mirror. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { Transaction } from '../../catalog/records/transaction.js'
import { ImportWalk } from '../../catalog/chain/imports.js'
import type { Verification } from '../../catalog/records/records.js'
import type { PublisherAddress } from '../../catalog/records/sync-records.js'
import { IpnidError } from '../../errors.js'
import { ADDRESSES_TAKEN, dialAddresses } from '../../ingest/follow/import-publishers.js'
import { backlogOf } from '../../status/publisher-status.js'
import type { PublisherStatus } from '../../status/types.js'
import { inBatches, mapConcurrently } from '../concurrency.js'
import type { Decoder } from '../decoder.js'
import type { MirrorDependencies } from '../mirrors.js'
import type { MirrorReader } from '../reader.js'
import type { MirrorImport } from '../types.js'
import { findExtended, lookUp, type Verdict, verdictOn, whyHeldBack } from './doubts.js'
import { HoleFiller } from './holes.js'
import { FILES_AT_ONCE, listMirror } from './list-mirror.js'
import { type Listed, Listing } from './listing.js'
import type { OldIndexer } from './old-indexer.js'
import { chainsOf, type Heads, type ImportedChain, type Placed } from './order.js'
import { UnservedProviders } from './unserved.js'

/** Advertisements in one transaction. */
const BATCH = 64
const CHAINS_AT_ONCE = 4
/** Many publishers of an old mirror are gone, and each costs a time-out. */
const PUBLISHERS_AT_ONCE = 64
const LOOK_MS = 50

export interface ImportDependencies extends MirrorDependencies {
  reader: MirrorReader
  decoder: Decoder
  oldIndexer: OldIndexer | undefined
  /** Whether content that a hole may have removed is imported though nobody confirms it. */
  takesUnconfirmed: boolean
  /** Kept up to date in place. */
  report: MirrorImport
  signal: AbortSignal
}

export class Import {
  /** Where each publisher has answered. */
  private readonly worked = new Map<string, PublisherAddress>()
  private readonly unserved: UnservedProviders

  constructor(private readonly dependencies: ImportDependencies) {
    this.unserved = new UnservedProviders(dependencies)
  }

  async run(): Promise<void> {
    const { catalog, oldIndexer, path, report } = this.dependencies
    await oldIndexer?.open()
    const listing = await Listing.create(path)
    const publishers = await this.applyAll(listing).finally(() => listing.discard())
    report.publishers = publishers.length
    report.stage = 'entries'
    await this.awaitEntries(publishers)
    await this.completeAnswering()
    await catalog.recordStore.durable()
    if (report.heldBack > 0) throw new IpnidError('ERR_IMPORT', whyHeldBack(report.heldBack, oldIndexer))
  }

  /** Resolves to the publishers whose chains were imported. */
  private async applyAll(listing: Listing): Promise<string[]> {
    const { catalog, policy, report } = this.dependencies
    const chains = await this.findChains(listing)
    await this.tryOldIndexer(chains, listing)
    report.stage = 'placing'
    const imported: string[] = []
    await mapConcurrently(chains, CHAINS_AT_ONCE, async (chain) => {
      const { publisher } = chain
      if (!policy.isAllowed(publisher)) report.blocked.push(publisher)
      else if (!(await this.apply(chain, listing))) report.answering.push(publisher)
      else if (catalog.resident.claimsOfPublisher(publisher).length > 0) imported.push(publisher)
    })
    return imported
  }

  /** A publisher that has answered may no longer serve its older blocks. Ingest tries those again while it reads this mirror. */
  private async completeAnswering(): Promise<void> {
    const { catalog, ingester, report, signal } = this.dependencies
    const lacking = (): PublisherStatus[] =>
      report.answering
        .flatMap((publisher) => ingester().publisherStatus(publisher) ?? [])
        .filter(
          ({ publisher, backlog }) => backlog.walks + backlog.advertisements > 0 && !catalog.resident.publishers.get(publisher)?.suspended
        )
    for (const { publisher } of lacking()) await ingester().submit({ kind: 'sync', publisher, time: Date.now(), addresses: [], sync: {} })
    while (lacking().some(({ state }) => state === 'syncing')) await sleep(LOOK_MS, undefined, { signal })
    if (lacking().length > 0) this.checkNotHeld()
  }

  /** Waits until ingest has tried the entries of every advertisement. */
  private async awaitEntries(publishers: string[]): Promise<void> {
    const { ingester, signal, report } = this.dependencies
    for (;;) {
      const statuses = publishers.flatMap((publisher) => ingester().publisherStatus(publisher) ?? [])
      report.lackingEntries = statuses.reduce((sum, { backlog }) => sum + backlog.advertisements, 0)
      this.checkNotHeld()
      const hasUntried = publishers.some((publisher) => this.hasUntried(publisher))
      if (!hasUntried && (report.lackingEntries === 0 || statuses.every(({ state }) => state !== 'syncing'))) return
      await sleep(LOOK_MS, undefined, { signal })
    }
  }

  /** An operator may abort or block a publisher meanwhile, and its entries then wait. */
  private hasUntried(publisher: string): boolean {
    const { catalog, policy } = this.dependencies
    const isAtWork = policy.isAllowed(publisher) && !catalog.resident.publishers.get(publisher)?.suspended
    return isAtWork && backlogOf(catalog.resident, policy, publisher).pending > 0
  }

  private checkNotHeld(): void {
    const why = this.dependencies.held()
    if (why) throw new IpnidError('ERR_IMPORT', `${why}; import again afterwards`)
  }

  private async findChains(listing: Listing): Promise<ImportedChain[]> {
    const { oldIndexer, reader, signal, report } = this.dependencies
    const read = (cid: string): Promise<Verification | undefined> => {
      report.files++
      return this.verify(cid, '')
    }
    const heads: Heads = { named: await listMirror(reader.store, listing, read, signal), signed: new Map() }
    if (report.files === report.unreadable)
      throw new IpnidError('ERR_IMPORT', reader.error ?? 'it holds no file named <cid>.car.gz or <cid>.car')
    const headFiles = new Map([...heads.named].flatMap(([cid, peers]) => peers.map((peer) => [peer, cid] as const)))
    // The old indexer may have gone on after its mirror ended.
    for (const [provider, { head }] of oldIndexer?.providers ?? [])
      if (head) heads.named.set(head, [...(heads.named.get(head) ?? []), provider])
    const chains = await chainsOf(listing, heads, signal)
    await this.unserved.find(chains, headFiles)
    report.stage = 'filling'
    await mapConcurrently(chains, PUBLISHERS_AT_ONCE, (chain) => this.fill(chain, listing, heads))
    return this.worked.size > 0 ? chainsOf(listing, heads, signal) : chains
  }

  private async fill(chain: ImportedChain, listing: Listing, heads: Heads): Promise<void> {
    const { catalog, policy } = this.dependencies
    const { publisher } = chain
    const stored = catalog.resident.chains.get(publisher)
    if (!policy.isAllowed(publisher) || (stored?.head !== undefined && !stored.hearsay)) return
    const filler = new HoleFiller(chain, await this.addressesOf(chain), listing, this.dependencies)
    await filler.run()
    if (filler.worked) this.worked.set(publisher, filler.worked)
    if (filler.signedHead) heads.signed.set(filler.signedHead, publisher)
  }

  /** An advertisement may come from anywhere, so its own addresses lead only to public hosts. */
  private async addressesOf({ publisher, own }: ImportedChain): Promise<PublisherAddress[]> {
    const { catalog, oldIndexer } = this.dependencies
    const { worked = [], announced = [] } = catalog.resident.publishers.get(publisher) ?? {}
    const advertised = dialAddresses((own && (await this.verify(own, publisher))?.statement?.addresses) || [])
    const named = [...worked, ...(oldIndexer?.publishers.get(publisher) ?? []), ...announced]
    return [...named, ...advertised.map((address) => ({ address, scope: 'public' as const }))].slice(0, ADDRESSES_TAKEN)
  }

  /** Asks the old indexer for the mirror's content until it finds some. Before that, its 404 proves nothing. */
  private async tryOldIndexer(chains: ImportedChain[], listing: Listing): Promise<void> {
    const { oldIndexer } = this.dependencies
    if (!oldIndexer || chains.every(({ isWhole }) => isWhole)) return
    const probe = async ({ cid, fetched }: Listed): ReturnType<typeof lookUp> =>
      fetched ? undefined : lookUp(this.dependencies, cid, (await this.verify(cid, '')) ?? {})
    // Nothing can have removed the content of a provider's newest advertisement.
    await mapConcurrently([...oldIndexer.providers.values()], FILES_AT_ONCE, async (provider) => {
      const newest = provider.head && (await listing.get(provider.head))
      if (newest) provider.isMissed = (await probe(newest)) === null
    })
    for (const { advertisements } of chains) {
      for await (const batch of inBatches(advertisements(), FILES_AT_ONCE)) {
        if (oldIndexer.hasFound) return
        await mapConcurrently(batch, FILES_AT_ONCE, probe)
      }
    }
  }

  private async verify(cid: string, publisher: string): Promise<Verification | undefined> {
    const { decoder, signal, reader, report } = this.dependencies
    const read = await reader.read(cid, cid, signal, async (bytes) => ({
      result: await decoder.advertisement(cid, bytes, publisher),
      hasMore: report.stage === 'placing'
    }))
    if (!read) report.unreadable++
    return read?.verification
  }

  /** False when the chain is left to its publisher. */
  private async apply(chain: ImportedChain, listing: Listing): Promise<boolean> {
    const { catalog, oldIndexer, report, takesUnconfirmed } = this.dependencies
    const { publisher, advertisements, isWhole } = chain
    const walk = new ImportWalk((cid) => listing.has(cid), isWhole)
    if (!(await this.edit(publisher, (tx) => walk.remove(tx, this.unserved.removalsIn(chain))))) return false
    this.unserved.report(chain)
    let unconfirmed = 0
    for await (const next of inBatches(advertisements(), BATCH)) {
      this.checkNotHeld()
      const verdicts = await mapConcurrently(next, FILES_AT_ONCE, (each) => this.prepare(each, chain))
      const batch = verdicts.flatMap(({ imported }) => imported ?? [])
      const hadHead = walk.head !== undefined
      if (!(await this.edit(publisher, (tx) => walk.apply(tx, batch)))) return false
      report.advertisements += batch.length
      report.removed += verdicts.filter(({ content }) => content === 'removed').length
      unconfirmed += verdicts.filter(({ content }) => content === 'unconfirmed').length
      if (!hadHead && walk.head !== undefined) await this.sync(publisher, walk.head)
    }
    if (!takesUnconfirmed) report.heldBack += unconfirmed
    else if (unconfirmed > 0) report.unconfirmed++

    const isComplete = takesUnconfirmed || unconfirmed === 0
    for (const [provider, signer] of isWhole ? [] : chain.providers) {
      const word = oldIndexer?.served(provider)
      if (!word || (!isComplete && !catalog.resident.claimOf(publisher, provider))) continue
      // Clients take the head, and all before it, as indexed.
      const head = isComplete && (word.publisher ?? publisher) === publisher ? word.head : undefined
      if (!(await this.edit(publisher, (tx) => walk.applyWord(tx, provider, signer, { ...word, head })))) return false
    }
    if (walk.head === undefined && catalog.resident.claimsOfPublisher(publisher).length > 0) await this.sync(publisher, undefined)
    return true
  }

  private async edit(publisher: string, work: (tx: Transaction) => Promise<boolean>): Promise<boolean> {
    const isApplied = await this.dependencies.ingester().runners.withChain(publisher, (chain) => chain.edit(work))
    if (isApplied === undefined) throw new IpnidError('ERR_IMPORT', `another node of the cluster works on ${publisher}; import there`)
    return isApplied
  }

  /** Gives the publisher its record, without which no entries are read. An empty address is whatever the libp2p host knows. */
  private async sync(publisher: string, cid: string | undefined): Promise<void> {
    const { catalog, ingester, oldIndexer } = this.dependencies
    const worked = this.worked.get(publisher)
    const hasAddress = catalog.resident.publishers.get(publisher)?.worked.length
    const listed = oldIndexer?.publishers.get(publisher)
    const addresses = worked ? [worked] : hasAddress ? [] : listed?.length ? listed : [{ address: '', scope: 'public' as const }]
    await ingester().submit({ kind: 'sync', publisher, time: Date.now(), cid, addresses, sync: {} })
  }

  private async prepare({ cid, provider, fetched, isInDoubt }: Placed, { publisher, isWhole }: ImportedChain): Promise<Verdict> {
    const verification = this.unserved.isLeftOut(provider) ? undefined : (fetched ?? (await this.verify(cid, publisher)))
    if (!verification) return {}
    if (isInDoubt) return verdictOn(this.dependencies, cid, verification)
    if (!isWhole) await findExtended(this.dependencies, cid, verification)
    return { imported: { cid, verification, isInDoubt } }
  }
}
