/** The public API of `ipnid/store`: the index without a network. docs/library.md describes it. */
import '../polyfills.js'
import { closeCatalog, openCatalog } from '../catalog/catalog.js'
import { contextName, LOCAL_PUBLISHER } from '../catalog/records.js'
import { policy as policySchema } from '../config/sections/ingest.js'
import { store as storeSchema } from '../config/sections/store.js'
import { IpnidError } from '../errors.js'
import { Lookup } from '../find/lookup.js'
import { silentLogger } from '../log.js'
import { MAX_CONTEXT_ID, MAX_METADATA } from '../protocol/advertisement.js'
import { base64, view } from '../protocol/bytes.js'
import { eachMultihash, isMultihash } from '../protocol/multihash.js'
import { normalPeerId } from '../protocol/peer-id.js'
import { Policy } from '../policy/policy.js'
import { isAlias } from '../store/alias.js'
import { openStore } from '../store/open.js'
import { StoreError } from '../store/store.js'
import { unlessFaulty } from '../store/unless-faulty.js'
import { Serial } from '../util/serial.js'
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

/** Changes take turns, and are visible when they resolve. They survive a crash from the next `flush` or `close` at the latest. */
export interface Index {
  /** Adds multihashes to a context, whose metadata it replaces. */
  put(value: Value, multihashes?: Multihashes): Promise<void>
  get(multihash: Uint8Array): Promise<Value[]>
  remove(context: Context, multihashes: Multihashes): Promise<void>
  removeContext(context: Context): Promise<void>
  removeProvider(provider: string): Promise<void>
  /** Bytes that the store takes. */
  size(): Promise<number>
  flush(): Promise<void>
  stats(): Promise<{ entries: number; providers: number }>
  /** Each multihash that has any value, in no order. */
  iterate(): AsyncIterable<[multihash: Uint8Array, values: Value[]]>
  close(): Promise<void>
}

function checked(name: string, bytes: Uint8Array, least: number, most: number): string {
  if (bytes instanceof Uint8Array && bytes.length >= least && bytes.length <= most) return base64(bytes)
  throw new IpnidError('ERR_MALFORMED', `${name} must be a Uint8Array of ${least} to ${most} bytes`)
}

function checkedMultihash(bytes: Uint8Array): Uint8Array {
  if (bytes instanceof Uint8Array && isMultihash(bytes)) return bytes
  throw new IpnidError(
    'ERR_MALFORMED',
    `${bytes instanceof Uint8Array ? `0x${view(bytes).toString('hex', 0, 40)}` : String(bytes)} is not a multihash`
  )
}

function named({ provider, contextId }: Context): { provider: string; contextId: string } {
  return { provider: normalPeerId(provider), contextId: checked('contextId', contextId, 0, MAX_CONTEXT_ID) }
}

export async function openIndex({ path, resultCache = 0 }: IndexOptions = {}): Promise<Index> {
  const config = storeSchema.parse({ location: path === undefined ? 'memory' : 'level' })
  const policy = policySchema.parse({})
  const catalog = await openCatalog(await openStore(path ?? '', config, silentLogger))
  const { store, recordStore, directory } = catalog
  const answers = resultCache > 0 ? { records: resultCache, minRecords: 1 } : undefined
  const lookup = new Lookup(catalog, new Policy(directory, () => policy), { cachedRecords: config.cachedRecords, answers })
  const writer = new Writer(catalog)
  const turns = new Serial()
  let closing: Promise<void> | undefined

  function checkOpen(): void {
    if (closing) throw new StoreError('ERR_STORE_CLOSED', 'the index is closed')
  }

  async function change(work: () => Promise<unknown>): Promise<void> {
    checkOpen()
    await turns.run(work)
  }

  /** The publishers under which the context holds a multihash. */
  async function holders(multihash: Uint8Array, name: string): Promise<string[]> {
    return (await lookup.hits(checkedMultihash(multihash)))
      .filter(({ claim, resolved }) => contextName(claim.provider, resolved.context.contextId) === name)
      .map(({ claim }) => claim.publisher)
  }

  async function* lacking(multihashes: Multihashes, name: string): AsyncIterable<Uint8Array> {
    // A copy, since the source may reuse its buffer.
    for await (const multihash of multihashes) if (!(await holders(multihash, name)).includes(LOCAL_PUBLISHER)) yield Buffer.from(multihash)
  }

  async function get(multihash: Uint8Array): Promise<Value[]> {
    checkOpen()
    const records = await lookup.find(checkedMultihash(multihash))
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
        const { provider, contextId } = named(value)
        const metadata = checked('metadata', value.metadata, 1, MAX_METADATA)
        await writer.sayOf(LOCAL_PUBLISHER, provider, { contextId, metadata }, lacking(multihashes, contextName(provider, contextId)))
      }),
    remove: (context, multihashes) =>
      change(async () => {
        const { provider, contextId } = named(context)
        const name = contextName(provider, contextId)
        const held = new Map<string, Map<string, Uint8Array>>()
        for await (const multihash of multihashes) {
          for (const publisher of await holders(multihash, name)) {
            held.set(
              publisher,
              (held.get(publisher) ?? new Map<string, Uint8Array>()).set(view(multihash).toString('latin1'), Buffer.from(multihash))
            )
          }
        }
        for (const [publisher, list] of held) await writer.sayOf(publisher, provider, { contextId, erases: true }, list.values())
      }),
    removeContext: (context) =>
      change(async () => {
        const { provider, contextId } = named(context)
        for (const { publisher } of directory.claimsOfProvider(provider)) await writer.say(publisher, provider, { contextId, isRm: true })
      }),
    removeProvider: (provider) => change(() => writer.removeProvider(normalPeerId(provider))),
    size: async () => (await store.stats()).bytes,
    flush: () => change(() => unlessFaulty(store, () => recordStore.durable())),
    stats: async () => ({
      entries: [...directory.claims.values()].reduce((sum, claim) => sum + directory.entriesOf(claim), 0),
      providers: directory.byProvider.size
    }),
    async *iterate() {
      checkOpen()
      for await (const { number, multihashes } of store.postings.all()) {
        for (const multihash of eachMultihash(multihashes)) {
          // Of a multihash's postings, the first speaks for all.
          if (isAlias(multihash) || (await store.postings.get(multihash))[0] !== number) continue
          const values = await get(multihash)
          if (values.length > 0) yield [multihash, values]
        }
      }
    },
    close: () => (closing ??= turns.run(() => closeCatalog(catalog)))
  }
}
