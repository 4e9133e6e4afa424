/** Decides on advertisements that lie below a hole: the old indexer confirms or denies their content, or else it is held back. */
import type { Imported } from '../../catalog/chain/imports.js'
import type { Verification } from '../../catalog/records/records.js'
import type { ImportDependencies } from './import.js'
import { type OldIndexer, samplesOf } from './old-indexer.js'

export interface Verdict {
  /** Absent if the advertisement is left out. */
  imported?: Imported
  /** The old indexer no longer has its content, or nobody can tell. */
  content?: 'removed' | 'unconfirmed'
}

/** A few of an advertisement's multihashes; none if its entries are not in the file. */
async function samplesIn({ decoder, signal, reader }: ImportDependencies, cid: string, root: string): Promise<Uint8Array[]> {
  const samples: Uint8Array[] = []
  for (const stack = [root]; stack.length > 0 && samples.length === 0;) {
    const link = stack.pop() as string
    const block = await reader.read(cid, link, signal, async (bytes) => ({ result: await decoder.entries(link, bytes), hasMore: false }))
    if (!block || 'refused' in block) break
    samples.push(...samplesOf(block.multihashes))
    for (const next of block.links) stack.push(next)
  }
  return samples
}

/** Looks an advertisement's content up, only to learn whether the old indexer finds anything. */
export async function probe(dependencies: ImportDependencies, cid: string, { provider, statement }: Verification): Promise<void> {
  if (provider && statement?.entries)
    await dependencies.oldIndexer?.metadataOf(provider, statement.contextId, await samplesIn(dependencies, cid, statement.entries))
}

export async function verdictOn(dependencies: ImportDependencies, cid: string, verification: Verification): Promise<Verdict> {
  const { oldIndexer, takesUnconfirmed } = dependencies
  const { provider = '', statement } = verification
  const imported = { cid, verification, isInDoubt: true }
  if (statement && oldIndexer?.speaksFor(provider)) {
    // Across a hole the order is a guess, by which a removal could take what the old indexer confirms.
    if (!statement.entries) return statement.isRm ? {} : { imported }
    const samples = await samplesIn(dependencies, cid, statement.entries)
    const metadata = await oldIndexer.metadataOf(provider, statement.contextId, samples)
    if (metadata !== undefined)
      return { imported: { ...imported, confirmed: { metadata, addresses: oldIndexer.providers.get(provider) ?? [] } } }
    if (samples.length > 0) return { content: 'removed' }
  }
  return { imported: takesUnconfirmed ? imported : undefined, content: statement?.entries ? 'unconfirmed' : undefined }
}

export function whyHeldBack(count: number, oldIndexer: OldIndexer | undefined): string {
  let remedy = "Import again with --confirm-with and the old indexer's find URL, or"
  if (oldIndexer?.hasFound) remedy = 'The old indexer does not list its provider, or its entries are not in the mirror. Import again'
  else if (oldIndexer)
    remedy =
      'The old indexer finds nothing of this mirror. If its index is in dhstore, give --confirm-with the server that answers its lookups; or import again'
  return (
    `the content of ${count} advertisement${count === 1 ? '' : 's'} is held back: a hole in the mirror may hide its removal, ` +
    `and the publisher did not fill it. ${remedy} with --unconfirmed, which takes it all the same`
  )
}
