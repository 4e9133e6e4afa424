/** Decides on advertisements that lie below a hole: the old indexer confirms or denies their content, or else it is held back. */
import type { Imported } from '../../catalog/chain/imports.js'
import type { Verification } from '../../catalog/records/records.js'
import type { ImportDependencies } from './import.js'
import { type OldIndexer, samplesOf } from './old-indexer.js'
import { candidateSets, settleContext } from './old-providers.js'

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

/** What the old indexer has of an advertisement's content: its metadata, or `null` if it finds none. Nothing if the file has no entries. */
export async function lookUp(
  dependencies: ImportDependencies,
  cid: string,
  { provider = '', statement }: Verification
): Promise<string | null | undefined> {
  const { oldIndexer } = dependencies
  const listed = oldIndexer?.served(provider)
  if (!oldIndexer || !listed || !statement?.entries) return undefined
  const samples = await samplesIn(dependencies, cid, statement.entries)
  if (samples.length === 0) return undefined
  const found = await oldIndexer.find(provider, statement.contextId, samples)
  settleContext(listed, statement.contextId, found)
  return found.find((each) => each.provider === provider)?.metadata ?? null
}

/** A context that is not in doubt may still have got its extended providers in a hole below it. */
export async function findExtended(dependencies: ImportDependencies, cid: string, verification: Verification): Promise<void> {
  const { provider = '', statement } = verification
  const listed = dependencies.oldIndexer?.served(provider)
  if (listed && statement && candidateSets(listed, statement.contextId).length > 0) await lookUp(dependencies, cid, verification)
}

export async function verdictOn(dependencies: ImportDependencies, cid: string, verification: Verification): Promise<Verdict> {
  const { oldIndexer, policy, takesUnconfirmed } = dependencies
  const { provider = '', statement } = verification
  const imported = { cid, verification, isInDoubt: true }
  if (statement && oldIndexer?.speaksFor(provider)) {
    // Across a hole the order is a guess, by which a removal could take what the old indexer confirms.
    if (!statement.entries) return statement.isRm ? {} : { imported }
    const metadata = await lookUp(dependencies, cid, verification)
    if (metadata === null) return { content: 'removed' }
    if (metadata !== undefined) return { imported: { ...imported, metadata } }
  }
  const isWanted = statement?.entries !== undefined && policy.isAllowed(provider)
  return { imported: takesUnconfirmed ? imported : undefined, content: isWanted ? 'unconfirmed' : undefined }
}

export function whyHeldBack(count: number, oldIndexer: OldIndexer | undefined): string {
  const dhstore = 'If its index is in dhstore, name that with --dhstore, or the indexstar before several; or import again'
  let remedy = "Import again with --confirm-with and the old indexer's find URL, or"
  if (oldIndexer && !oldIndexer.hasFound) remedy = `The old indexer finds nothing of this mirror. ${dhstore}`
  else if ([...(oldIndexer?.providers.values() ?? [])].some(({ isMissed }) => isMissed))
    remedy = `The old indexer does not find the content of its provider's newest advertisement. ${dhstore}`
  else if (oldIndexer) remedy = 'The old indexer does not serve its provider, or its entries are not in the mirror. Import again'
  return (
    `the content of ${count} advertisement${count === 1 ? '' : 's'} is held back: a hole in the mirror may hide its removal, ` +
    `and the publisher did not fill it. ${remedy} with --unconfirmed, which takes it all the same`
  )
}
