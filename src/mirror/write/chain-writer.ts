/** Brings one publisher's part of the mirror up to date, from the publisher's history rows. */
import type { Catalog } from '../../catalog/catalog.js'
import { isLive } from '../../catalog/liveness.js'
import { contextOf } from '../../catalog/numbers.js'
import { type AdRecord, keys } from '../../catalog/records.js'
import { publisherSettings } from '../../ingest/settings.js'
import type { Logger } from '../../log.js'
import type { Policy } from '../../policy/policy.js'
import type { Block } from '../../protocol/block.js'
import { parseLink } from '../../protocol/link.js'
import { listNumber } from '../../store/store.js'
import { writeCar } from '../car-file.js'
import { type Lanes, mapInLanes } from '../lanes.js'
import { carName, headName } from '../names.js'
import type { WritableStore } from '../stores/store.js'
import { type BlockParts, PublisherBlocks, Unavailable } from './blocks.js'
import type { Cursor } from './progress.js'

const PAGE = 64
/** With this many owed, no further rows are read until some are paid. */
const MAX_OWED = 1024
/** A block that the publisher has answered with 404 this often is given up. */
const MAX_DENIALS = 16

export interface ChainParts extends BlockParts {
  catalog: Catalog
  policy: Policy
  store: WritableStore
  /** Shared by all publishers. */
  files: Lanes
  logger: Logger
  onWritten: () => void
}

type Debt = Cursor['owed'][number]

export class ChainWriter {
  readonly blocks: PublisherBlocks
  /** Why something is owed. */
  error?: string

  constructor(
    private readonly publisher: string,
    readonly cursor: Cursor,
    private readonly parts: ChainParts
  ) {
    this.blocks = new PublisherBlocks(publisher, parts)
  }

  /** Writes one page of new rows, and after the last one the head files. Rejects when the mirror fails. */
  async writeNew(): Promise<'more' | 'done' | 'stuck'> {
    const { cursor, publisher } = this
    const { directory, recordStore } = this.parts.catalog
    if (cursor.owed.length >= MAX_OWED) return 'stuck'
    const heads = this.heads()
    const head = directory.chains.get(publisher)?.head
    await recordStore.flushed(publisher)
    if (cursor.last && (await recordStore.get(keys.history(publisher, cursor.last.row))) !== cursor.last.cid) cursor.last = undefined
    const rows = await recordStore.scan(keys.history(publisher, (cursor.last?.row ?? 0) + 1), PAGE)
    const owed = await this.writeAll(
      rows.map(([, cid]) => ({ cid, denials: 0 })).filter(({ cid }) => !cursor.owed.some((debt) => debt.cid === cid))
    )
    cursor.owed.push(...owed)
    for (const [item, cid] of rows.slice(-1)) cursor.last = { row: listNumber(item), cid }
    if (rows.length === PAGE) return owed.length === PAGE && owed.every(({ denials }) => denials === 0) ? 'stuck' : 'more'
    if (head !== cursor.head) {
      for (const [peer, cid] of heads) await this.parts.store.put(headName(peer), [Buffer.from(cid)], this.parts.signal)
      cursor.head = head
    }
    return 'done'
  }

  /** Tries a page of what is owed. Resolves to whether any was paid. */
  async writeOwed(): Promise<boolean> {
    const { cursor } = this
    const debts = cursor.owed.slice(0, PAGE)
    const left = await this.writeAll(debts)
    cursor.owed = [...cursor.owed.slice(debts.length), ...left]
    return left.length < debts.length
  }

  /** storetheindex names a head file for each provider. The publisher's own tells an import whose chain it is. */
  private heads(): Map<string, string> {
    const { directory, policy } = this.parts
    const heads = new Map<string, string>()
    for (const claim of directory.claimsOfPublisher(this.publisher))
      if (claim.latest?.value.cid && !policy.objection(claim)) heads.set(claim.provider, claim.latest.value.cid)
    const head = directory.chains.get(this.publisher)?.head
    return head ? heads.set(this.publisher, head) : heads
  }

  /** Resolves to those that are still owed. */
  private async writeAll(debts: Debt[]): Promise<Debt[]> {
    const { config, directory, files, logger } = this.parts
    const { publisher } = this
    const { concurrency } = publisherSettings(config().ingest, directory, publisher)
    const left = await mapInLanes(debts, concurrency, async (debt): Promise<Debt[]> => {
      try {
        await files.run(() => this.write(debt))
        return []
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error
        this.error = `${debt.cid} of ${publisher}: ${error.message}`
        const denials = debt.denials + (error.code === 'ERR_NOT_SERVED' ? 1 : 0)
        if (denials < MAX_DENIALS) return [{ cid: debt.cid, denials }]
        logger.warn({ publisher, cid: debt.cid }, 'the mirror goes without blocks that their publisher no longer serves')
        return []
      }
    })
    return left.flat()
  }

  private async write({ cid, denials }: Debt): Promise<void> {
    const { catalog, config, onWritten, signal, store } = this.parts
    signal.throwIfAborted()
    const isCompressed = config().mirror.compress === 'gzip'
    const name = carName(cid, isCompressed)
    const record = await catalog.recordStore.get(keys.ad(cid, this.publisher))
    // After a denial the file may be there, and lack its entries.
    if (!record || (denials === 0 && (await store.stat(name, signal)))) return
    const root = await this.wantedEntries(record)
    const { blocks } = this
    const advertisement = await blocks.advertisement(cid)
    const putAlone = (): Promise<void> => store.put(name, writeCar([advertisement.cid], [advertisement], isCompressed), signal)
    async function* whole(entries: string): AsyncIterable<Block> {
      yield advertisement
      yield* blocks.entries(cid, entries)
    }
    try {
      await (root ? store.put(name, writeCar([advertisement.cid, parseLink(root)], whole(root), isCompressed), signal) : putAlone())
    } catch (error) {
      // The chain stays whole, though the entries may never come.
      if (error instanceof Unavailable && error.code === 'ERR_NOT_SERVED' && denials === 0) await putAlone()
      throw error
    }
    onWritten()
  }

  /** Entries that are removed, refused or against the policy are not fetched for the mirror either. */
  private async wantedEntries(record: AdRecord): Promise<string | undefined> {
    const { catalog, directory, policy } = this.parts
    const claim = directory.claims.get(record.claim ?? 0)
    if (!record.statement?.entries || !claim || policy.objection(claim) || record.state === 'skipped' || record.state === 'removed')
      return undefined
    const context = await catalog.recordStore.get(keys.context(contextOf(record), claim.id))
    return isLive(record.position, context, directory.floorOf(claim)) ? record.statement.entries : undefined
  }
}
