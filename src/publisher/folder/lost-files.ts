/** Withdraws the files of a published folder that can no longer be served, and publishes nothing new. */
import { lstatSync } from 'node:fs'
import { join } from 'node:path'
import { Slices } from '../../util/slices.js'
import { type BlockSets, withPendingSets } from '../chain/block-sets.js'
import type { Source } from '../chain/context-store.js'
import { isLost } from '../content/locations.js'
import type { Stores } from '../content/stores.js'
import { stampOf } from '../content/tree.js'
import { blocksOf, type Item, loadManifest } from './manifest.js'
import { Packer } from './packer.js'

function isUntouched(folder: string, { path, stamp }: Item): boolean {
  try {
    return stampOf(lstatSync(join(folder, path), { bigint: true })) === stamp
  } catch {
    return false
  }
}

async function hasLostBlock(content: BlockSets, folder: string, file: Item, signal: AbortSignal): Promise<boolean> {
  for (const { cid, location } of blocksOf(content, file)) {
    signal.throwIfAborted()
    if ('file' in location && (await isLost(cid, folder, location))) return true
  }
  return false
}

/**
 * Reads only the files whose stamps have changed. The folder's nodes stay, as they lead to the other files.
 * Changes nothing if `all` are lost. Rejects if none is, and one cannot be read.
 */
export async function withdrawLostFiles(source: Source, stores: Stores, signal: AbortSignal): Promise<'none' | 'some' | 'all'> {
  const manifest = await loadManifest(stores.content, source)
  const files = [...manifest.sets.values()].flat().filter(({ stamp }) => stamp !== undefined)
  const slices = new Slices()
  const lost: Item[] = []
  let fault: unknown
  for (const file of files) {
    if (slices.isOver) await slices.next()
    signal.throwIfAborted()
    try {
      if (!isUntouched(source.path, file) && (await hasLostBlock(stores.content, source.path, file, signal))) lost.push(file)
    } catch (error) {
      fault ??= error
    }
  }
  if (fault && lost.length === 0) throw fault
  if (lost.length === 0) return 'none'
  if (lost.length === files.length) return 'all'

  await withPendingSets(async (begin) => {
    const packer = new Packer(stores, begin, manifest, source)
    for (const file of lost) {
      packer.drop(file)
      await packer.add({ ...file, bytes: 0, stamp: undefined }, [])
    }
    const { advertisement } = await stores.contextStore.put((await packer.finish(source))!)
    await stores.removeRetired([source.path], [advertisement], signal)
  })
  return 'some'
}
