/** A dry run: what `add` would give out under some settings, and to whom. It stores, serves and announces nothing. */
import { join } from 'node:path'
import type { Scope } from '../scope.js'
import { audienceScope, MAINNET_TOPIC } from './announce/audience.js'
import { IngestClient } from './announce/ingest-client.js'
import { baseOf, checkedTop, folderOptions, type Reading, readSingle } from './content/read-path.js'
import { rulesOf } from './content/rules.js'
import { Secrets } from './content/secrets.js'
import { unreadable } from './content/source.js'
import type { Stores } from './content/stores.js'
import type { TreeEntry } from './content/tree.js'
import { blocksOf, cidOfItem, emptyManifest, isWithdrawn, type Item, itemsIn, loadManifest, targetOf } from './folder/manifest.js'
import { readFolder } from './folder/reader.js'
import { kuboUrlOf } from './kubo/settings.js'
import { checkedAudience } from './open-chain.js'
import { type ChainSettings, mergeSettings, recall } from './settings.js'
import type { AddOptions } from './types.js'

export interface PlannedFile {
  path: string
  /** A CAR has those of its header. */
  roots: string[]
  bytes: number
  state: 'new' | 'published' | 'withdrawn'
}

export interface PlannedPath {
  path: string
  roots: string[]
  files: PlannedFile[]
  ignore: string[]
  warnings: string[]
}

export interface Plan {
  paths: PlannedPath[]
  /** What else the chain gives out, which goes to the same indexers. */
  others: string[]
  /** Announce URLs, and a gossip topic. */
  indexers: string[]
  /** The addresses that were named for serving. Without any, it is served as widely as `scope`. */
  addresses: string[]
  scope: Scope
}

export interface Proposal extends Pick<AddOptions, 'onProgress' | 'signal'> {
  /** The real path of the data folder. */
  folder: string
  additions: { paths: string[]; options: AddOptions }[]
  given: ChainSettings
  shareAll?: boolean
}

type Findings = Omit<PlannedPath, 'path' | 'ignore'>

async function planFolder(reading: Reading, top: TreeEntry, stores: Stores | undefined): Promise<Findings> {
  const former = stores?.contextStore.sourceOf(reading.path)
  const published = stores ? await loadManifest(stores.content, former) : emptyManifest()
  const isFile = (item: Item): boolean => item.shard === undefined && !isWithdrawn(item)
  const before = new Map([...itemsIn(published.top)].filter(isFile).map((item) => [item.path, item]))
  const folder = (baseOf(former, reading.rules) ? published : emptyManifest()).top
  const warnings: string[] = []
  const sink = { add: async () => {}, drop() {}, restamp() {}, blocksOf: (item: Item) => blocksOf(stores!.content, item) }
  await readFolder(top, folder, 'all', sink, folderOptions(reading, warnings))

  const planned = (item: Item, state: PlannedFile['state']): PlannedFile => ({
    path: join(reading.path, item.path),
    roots: [cidOfItem(item).toString()],
    bytes: item.bytes ?? 0,
    state
  })
  const files = [...itemsIn(folder)]
    .filter(isFile)
    .map((item) => planned(item, before.get(item.path)?.cid === item.cid && before.delete(item.path) ? 'published' : 'new'))
    .concat([...before.values()].map((item) => planned(item, 'withdrawn')))
    .sort((a, b) => Number(a.path > b.path) - Number(a.path < b.path))
  return { roots: [cidOfItem(targetOf(folder)).toString()], files, warnings }
}

async function planPath(reading: Reading, stores: Stores | undefined): Promise<Findings> {
  const { path } = reading
  const top = await checkedTop(path)
  if (top.stats.isDirectory()) return planFolder(reading, top, stores)
  const summary = await readSingle(reading, top, () => undefined)
  const [roots, bytes, former] = [summary.roots.map(String), Number(top.stats.size), stores?.contextStore.sourceOf(path)]
  const state = former?.roots.join() === roots.join() && former.bytes === bytes ? 'published' : 'new'
  return { roots, files: [{ path, roots, bytes, state }], warnings: summary.warnings }
}

/** Refuses what `add` would refuse. `stores` are absent for a data folder without a chain. */
export async function preview({ folder, additions, given, shareAll, ...reporting }: Proposal, stores?: Stores): Promise<Plan> {
  const named = new Map(additions.flatMap(({ paths, options }) => paths.map((path) => [path, options])))
  const former = stores && (await recall(stores.db))
  const settings = mergeSettings(former?.settings ?? {}, given, [])
  const isBound = stores?.chain.head !== undefined && shareAll !== true
  const namesNewPaths = [...named.keys()].some((path) => !stores?.contextStore.holderOf(path))
  const { scopes } = await checkedAudience(former, settings, isBound, namesNewPaths)
  const { announce = [], gossipPeers = [], topic = MAINNET_TOPIC, listen = [], listenP2p = [], publicAddresses = [], tls } = settings
  const secrets = await Secrets.read(folder, (tls ?? former?.settings.tls)?.keyFile)

  const plan: Plan = {
    paths: [],
    others: settings.kubo ? [`the pins of the Kubo at ${kuboUrlOf(settings.kubo)}`] : [],
    indexers: [...new Set(announce.map((url) => new IngestClient(url).name))].concat(
      gossipPeers.length > 0 ? `the gossip topic ${topic}` : []
    ),
    addresses: [...listen, ...listenP2p, ...publicAddresses],
    scope: audienceScope(scopes)
  }
  for (const [path, options] of named) {
    const rules = rulesOf(options, stores?.contextStore.formerRules(path))
    const read = (): Promise<Findings> => planPath({ ...reporting, path, rules, secrets }, stores).catch(unreadable)
    plan.paths.push({ path, ignore: rules.ignore, ...(await (stores ? stores.locks.run([path], read) : read())) })
  }
  for await (const { path } of stores?.contextStore.sources() ?? []) if (!named.has(path)) plan.others.push(path)
  return plan
}
