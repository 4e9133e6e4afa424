/** Indexes a mirror on the operator's word. It places the advertisements; ingest then reads their entries from that mirror. */
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Catalog } from '../../catalog/catalog.js'
import type { Verification } from '../../catalog/records.js'
import { IpnidError } from '../../errors.js'
import type { Ingester } from '../../ingest/ingester.js'
import type { Policy } from '../../policy/policy.js'
import { parsePeerId } from '../../protocol/peer-id.js'
import type { MirrorImport } from '../../services.js'
import { backlogOf } from '../../status/publisher-status.js'
import type { Decoder } from '../decoder.js'
import { mapInLanes } from '../lanes.js'
import { parseName } from '../names.js'
import type { Source } from '../source.js'
import type { MirrorFile } from '../stores/store.js'
import { type OldIndexer, samplesOf } from './old-indexer.js'
import { chainsOf, type ImportedChain, type Listed } from './order.js'
import { type Imported, Placement } from './place.js'

const FILES_AT_ONCE = 16
const LISTED_AT_ONCE = 1024
/** Advertisements in one transaction. */
const BATCH = 64
const CHAINS_AT_ONCE = 4
const LARGEST_HEAD = 1024
const LOOK_MS = 50

export interface ImportParts {
  catalog: Catalog
  policy: Policy
  ingester: Ingester
  source: Source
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
    const { catalog, ingester, oldIndexer, policy, signal } = this.parts
    const { report } = this
    await oldIndexer?.open()
    const chains = await this.survey()
    report.stage = 'placing'
    const placed: string[] = []
    await mapInLanes(chains, CHAINS_AT_ONCE, async (chain) => {
      const { publisher } = chain
      if (!policy.isAllowed(publisher)) report.blocked.push(publisher)
      else if (!(await this.place(chain))) report.answering.push(publisher)
      else if (catalog.directory.publishers.has(publisher)) placed.push(publisher)
    })
    report.publishers = placed.length
    report.stage = 'entries'
    for (;;) {
      const statuses = placed.flatMap((publisher) => ingester.publisherStatus(publisher) ?? [])
      report.lackingEntries = statuses.reduce((sum, { backlog }) => sum + backlog.advertisements, 0)
      this.checkNotHeld()
      const hasUntried = placed.some((publisher) => this.hasUntried(publisher))
      if (!hasUntried && (report.lackingEntries === 0 || statuses.every(({ state }) => state !== 'syncing'))) break
      await sleep(LOOK_MS, undefined, { signal })
    }
    await catalog.recordStore.durable()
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

  /** Reads the head files and the first block of every other file. */
  private async survey(): Promise<ImportedChain[]> {
    const { signal, source } = this.parts
    const { report } = this
    const listed = new Map<string, Listed>()
    const heads = new Map<string, string[]>()
    const note = async ({ name, size, modified }: MirrorFile): Promise<void> => {
      const { id = '', kind } = parseName(name) ?? {}
      const peer = kind === 'head' && size <= LARGEST_HEAD && parsePeerId(id)
      const head = peer && (await source.store.get(name, signal))
      if (peer && head) {
        const cid = (await buffer(head)).toString().trim()
        heads.set(cid, [...(heads.get(cid) ?? []), peer])
      }
      if (kind !== 'car') return
      const verification = await this.verify(id, '')
      const { previous, signer, provider } = verification ?? {}
      if (verification) listed.set(id, { cid: id, modified, previous, signer, provider })
      report.files++
    }
    const files: MirrorFile[] = []
    for await (const file of source.store.list(signal))
      if (files.push(file) === LISTED_AT_ONCE) await mapInLanes(files.splice(0), FILES_AT_ONCE, note)
    await mapInLanes(files, FILES_AT_ONCE, note)
    if (listed.size === 0) throw new IpnidError('ERR_IMPORT', source.error ?? 'it holds no file named <cid>.car.gz or <cid>.car')
    return chainsOf(listed, heads)
  }

  private async verify(cid: string, publisher: string): Promise<Verification | undefined> {
    const { decoder, signal, source } = this.parts
    const read = await source.read(cid, cid, signal, async (bytes) => ({
      result: await decoder.advertisement(cid, bytes, publisher),
      hasMore: false
    }))
    if (!read) this.report.unreadable++
    return read?.verification
  }

  /** False when the chain is left to its publisher. */
  private async place({ publisher, cids, isWhole }: ImportedChain): Promise<boolean> {
    const { catalog, ingester, oldIndexer } = this.parts
    const { report } = this
    const placement = new Placement(cids, isWhole)
    const edit = (batch: Imported[]): Promise<boolean | undefined> =>
      ingester.scheduler.withChain(publisher, (chain) =>
        chain.edit(async (tx) => placement.mayGoOn(tx) && placement.place(tx, batch).then(() => true))
      )
    for (let from = 0; from < cids.length; from += BATCH) {
      this.checkNotHeld()
      const read = await mapInLanes(cids.slice(from, from + BATCH), FILES_AT_ONCE, (cid) =>
        this.prepare(cid, publisher, isWhole ? undefined : oldIndexer)
      )
      const batch = read.filter((each) => each !== undefined)
      const hadHead = placement.head !== undefined
      const isPlaced = await edit(batch)
      if (isPlaced === undefined) throw new IpnidError('ERR_IMPORT', `another node of the cluster works on ${publisher}; import there`)
      if (!isPlaced) return false
      report.advertisements += batch.length
      if (hadHead || placement.head === undefined) continue
      // The sync gives the publisher its record, without which no entries are read. An empty address is whatever the libp2p host knows.
      const addresses = catalog.directory.publishers.get(publisher)?.worked.length ? [] : [{ address: '', local: false }]
      await ingester.submit({ kind: 'sync', publisher, time: Date.now(), cid: placement.head, addresses, sync: {} })
    }
    if (!isWhole && !oldIndexer) report.unconfirmed++
    return true
  }

  /** Nothing for a file that cannot be read, or whose content the old indexer no longer has. */
  private async prepare(cid: string, publisher: string, oldIndexer: OldIndexer | undefined): Promise<Imported | undefined> {
    const { decoder, signal, source } = this.parts
    const verification = await this.verify(cid, publisher)
    const { provider, statement } = verification ?? {}
    const root = statement?.entries
    if (!verification || !oldIndexer || !provider || !root) return verification && { cid, verification }
    const samples: Uint8Array[] = []
    for (const stack = [root]; stack.length > 0 && samples.length === 0;) {
      const link = stack.pop() as string
      const block = await source.read(cid, link, signal, async (bytes) => ({ result: await decoder.entries(link, bytes), hasMore: false }))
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
