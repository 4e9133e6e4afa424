/** The public API of `ipnid/store`: the index without a network. docs/api.md describes it. */
import '../polyfills.js'
import { caughtUp, closeCatalog, openCatalog } from '../catalog/catalog.js'
import { type ClaimRecord, contextName, LOCAL_PUBLISHER } from '../catalog/records/records.js'
import { configSchema } from '../config/schema.js'
import { IpnidError } from '../errors.js'
import { Lookup } from '../find/lookup.js'
import { silentLogger } from '../log.js'
import { checkOptions } from '../options.js'
import { view } from '../protocol/bytes.js'
import { eachMultihash } from '../protocol/ipld/multihash.js'
import { normalPeerId } from '../protocol/peer/peer-id.js'
import { Policy } from '../policy/policy.js'
import { isAlias } from '../store/alias.js'
import { openStore } from '../store/open.js'
import { StoreError } from '../store/store.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { Serial } from '../util/serial.js'
import { checkedContext, checkedMetadata, checkedMultihash } from './arguments.js'
import { cachedFinder } from './result-cache.js'
import { Writer } from './writer.js'

export interface IndexOptions {
  /** A data folder, such as that of a stopped daemon. Without one the index is in memory. */
  path?: string
  /** How many values to keep of recent answers. */
  resultCache?: number
}

export interface Context {
  provider: string
  contextId: Uint8Array
}

export interface Value extends Context {
  metadata: Uint8Array
}

export type Multihashes = Iterable<Uint8Array> | AsyncIterable<Uint8Array>

/** Changes take turns. When one resolves it is visible, and on disk unless the disk fails. */
export interface Index {
  /** Adds multihashes to a context, whose metadata it replaces. */
  put(value: Value, multihashes?: Multihashes): Promise<void>
  get(multihash: Uint8Array): Promise<Value[]>
  remove(context: Context, multihashes: Multihashes): Promise<void>
  removeContext(context: Context): Promise<void>
  removeProvider(provider: string): Promise<void>
  /** Bytes that the store takes. */
  size(): Promise<number>
  /** Rejects if a failing disk has not taken every change. */
  flush(): Promise<void>
  stats(): Promise<{ entries: number; providers: number }>
  /** Each multihash that has any value, in no order. */
  iterate(): AsyncIterable<[multihash: Uint8Array, values: Value[]]>
  close(): Promise<void>
}

export async function openIndex(options: IndexOptions = {}): Promise<Index> {
  checkOptions('openIndex', options, ['path', 'resultCache'])
  const { path, resultCache = 0 } = options
  if (path !== undefined && (typeof path !== 'string' || path === ''))
    throw new IpnidError('ERR_BAD_ARGUMENT', 'path must name a folder; leave it out for an index in memory')
  if (resultCache > 0 && !Number.isSafeInteger(resultCache)) throw new IpnidError('ERR_MALFORMED', 'resultCache must be a whole number')
  const { store: config, policy } = configSchema.parse({ store: { location: path === undefined ? 'memory' : 'level' } })
  const catalog = await openCatalog(await openStore(path ?? '', config, silentLogger))
  const { store, recordStore, resident } = catalog
  const lookup = new Lookup(catalog, new Policy(resident, () => policy), { cachedRecords: config.cachedRecords })
  const finder = resultCache > 0 ? cachedFinder(catalog, lookup, resultCache) : lookup
  const writer = new Writer(catalog)
  const turns = new Serial()
  let closing: Promise<void> | undefined

  function checkOpen(): void {
    if (closing) throw new StoreError('ERR_STORE_CLOSED', 'the index is closed')
  }

  async function change(work: () => Promise<unknown>): Promise<void> {
    checkOpen()
    await turns.run(work)
    // The program may exit next. Its turn is over, so that changes which are made together share their writes.
    await caughtUp(catalog)
  }

  /** The claims under which the context holds a multihash. */
  async function holders(multihash: Uint8Array, name: string): Promise<ClaimRecord[]> {
    return (await lookup.hits(checkedMultihash(multihash)))
      .filter(({ claim, resolved }) => contextName(claim.provider, resolved.context.contextId) === name)
      .map(({ claim }) => claim)
  }

  /** Leaves out the multihashes that an earlier `put` has added to the context. */
  async function* notYetIn(multihashes: Multihashes, name: string): AsyncIterable<Uint8Array> {
    // A copy, since the source may reuse its buffer.
    for await (const multihash of multihashes)
      if (!(await holders(multihash, name)).some(({ publisher }) => publisher === LOCAL_PUBLISHER)) yield Buffer.from(multihash)
  }

  async function get(multihash: Uint8Array): Promise<Value[]> {
    checkOpen()
    const records = await finder.find(checkedMultihash(multihash))
    return records.filter(({ extended }) => !extended).map(({ provider, contextId, metadata }) => ({ provider, contextId, metadata }))
  }

  await writer.recover().catch(async (error: unknown) => {
    await closeCatalog(catalog)
    throw error
  })
  return {
    get,
    put: (value, multihashes = []) =>
      change(async () => {
        const { provider, contextId } = checkedContext(value)
        const metadata = checkedMetadata(value.metadata)
        await writer.advertiseEntries(
          LOCAL_PUBLISHER,
          provider,
          { contextId, metadata },
          notYetIn(multihashes, contextName(provider, contextId))
        )
      }),
    remove: (context, multihashes) =>
      change(async () => {
        const { provider, contextId } = checkedContext(context)
        const name = contextName(provider, contextId)
        const held = new Map<ClaimRecord, Map<string, Uint8Array>>()
        for await (const multihash of multihashes) {
          for (const claim of await holders(multihash, name)) {
            const unique = held.get(claim) ?? new Map<string, Uint8Array>()
            held.set(claim, unique.set(view(multihash).toString('latin1'), Buffer.from(multihash)))
          }
        }
        for (const [{ publisher, signedBy }, list] of held)
          await writer.advertiseEntries(publisher, provider, { contextId, signedBy, erases: true }, list.values())
      }),
    removeContext: (context) =>
      change(async () => {
        const { provider, contextId } = checkedContext(context)
        for (const { publisher, signedBy } of resident.claimsOfProvider(provider))
          await writer.advertise(publisher, provider, { contextId, signedBy, isRm: true })
      }),
    removeProvider: (provider) => change(() => writer.removeProvider(normalPeerId(provider))),
    size: async () => (await store.stats()).bytes,
    flush: () => change(() => unlessFaulty(store, () => recordStore.durable())),
    stats: async () => ({
      entries: [...resident.claims.values()].reduce((sum, claim) => sum + resident.entriesOf(claim), 0),
      providers: resident.byProvider.size
    }),
    async *iterate() {
      checkOpen()
      for await (const { number, multihashes } of store.postings.all()) {
        for (const multihash of eachMultihash(multihashes)) {
          // A multihash has a posting for each of its advertisements, and is yielded only at the first.
          if (isAlias(multihash) || (await store.postings.get(multihash))[0] !== number) continue
          const values = await get(multihash)
          if (values.length > 0) yield [multihash, values]
        }
      }
    },
    close: () => (closing ??= turns.run(() => closeCatalog(catalog)))
  }
}
