/** Reads a CAR, a file or a folder under its rules. Publishing and a dry run both go through here, so they cannot differ. */
import { fstatSync } from 'node:fs'
import { realpath } from 'node:fs/promises'
import type { Source } from '../chain/context-store.js'
import type { Watching } from '../folder/differences.js'
import type { ReadOptions } from '../folder/reader.js'
import type { AddOptions } from '../types.js'
import { isCar, readCar, type CarSummary } from './car.js'
import { DEFAULT_PROFILE } from './profiles.js'
import { matcherOf, type Rules } from './rules.js'
import { isDataPath, secretRefusal, type Secrets } from './secrets.js'
import type { BlockSink } from './source.js'
import { identityOf, stampOf, topOf, type TreeEntry } from './tree.js'
import { importFile } from './unixfs.js'

export interface Reading extends Pick<AddOptions, 'onProgress' | 'signal'> {
  path: string
  rules: Rules
  secrets: Secrets
  watching?: Watching
}

export async function checkedTop(path: string): Promise<TreeEntry> {
  if (isDataPath(await realpath(path))) throw secretRefusal(path)
  return topOf(path)
}

/** `former`, if a folder can be brought up to date from its manifests. */
export function baseOf(former: Source | undefined, { profile }: Rules): Source | undefined {
  return former?.parts && (former.profile ?? DEFAULT_PROFILE) === profile ? former : undefined
}

/** Where the process writes its output: in a watched folder, each report would be the next change. */
function ownOutputs(): Set<string> {
  return new Set(
    [1, 2].map((descriptor) => fstatSync(descriptor, { bigint: true })).flatMap((stats) => (stats.isFile() ? identityOf(stats) : []))
  )
}

export function folderOptions({ path, rules, secrets, watching, onProgress, signal }: Reading, warnings: string[]): ReadOptions {
  const outputs = rules.watch ? ownOutputs() : undefined
  return {
    ...rules,
    secrets,
    signal,
    watching,
    isIgnored: matcherOf(rules.ignore),
    isOwnOutput: outputs?.size ? ({ stats }) => outputs.has(identityOf(stats)) : undefined,
    onLeftOut: (warning) => warnings.push(warning),
    onProgress: (bytes, total) => onProgress?.({ path, bytes, total })
  }
}

/** Hands `block` the blocks of a CAR or a file. */
export async function readSingle(reading: Reading, top: TreeEntry, block: BlockSink['block']): Promise<CarSummary> {
  const { path, rules, secrets, signal, onProgress } = reading
  const total = Number(top.stats.size)
  let bytes = 0
  const sink: BlockSink = {
    block: (cid, location, content) => {
      if (content && secrets.inBlock(content)) throw secretRefusal(path)
      return block(cid, location)
    },
    advance: (length) => {
      signal?.throwIfAborted()
      onProgress?.({ path, bytes: (bytes += length), total })
    }
  }
  if (await isCar(path)) return readCar(path, sink)
  const root = await importFile({ ...top, stamp: stampOf(top.stats) }, sink, rules.profile, secrets)
  if (!root) throw secretRefusal(path)
  return { roots: [root.cid], absentRoots: [], warnings: [] }
}
