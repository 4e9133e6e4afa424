/** What the publishing of paths needs of a running publisher. */
import { type AnnouncedIndexer, waitForIndexer } from '../announce/indexing.js'
import type { OpenChain } from '../open-chain.js'
import { PathLocks } from './path-locks.js'

/** A slow indexer keeps deleted files in the others for no longer than this. */
const LONGEST_WAIT_MS = 5000

export interface Stores extends OpenChain {
  /** Called once every path has been read, before the first is published. */
  begin: () => Promise<void>
  locks: PathLocks
  /** Removes the former contexts of `paths`, once the indexers have the advertisements that replace them. */
  removeRetired: (paths: string[] | undefined, successors: string[], signal: AbortSignal) => Promise<void>
}

/** Ends early for an indexer that is in trouble. Never rejects. */
async function untilIndexed(indexer: AnnouncedIndexer, advertisements: string[], publisher: string, signal: AbortSignal): Promise<void> {
  const trouble = new AbortController()
  await waitForIndexer(indexer, advertisements, publisher, {
    timeout: LONGEST_WAIT_MS,
    signal: AbortSignal.any([signal, trouble.signal]),
    onStatus: ({ reason }) => reason && trouble.abort()
  }).catch(() => {})
}

export function storesOf(opened: OpenChain, indexers: AnnouncedIndexer[], begin: () => Promise<void>): Stores {
  const { chain, contextStore } = opened
  return {
    ...opened,
    begin,
    locks: new PathLocks(),
    removeRetired: async (paths, successors, signal) => {
      if ((await contextStore.retired(paths)).length === 0) return
      const advertisements = successors.flatMap((each) => contextStore.advertisementsUpTo(each))
      if (advertisements.length > 0) await Promise.all(indexers.map((indexer) => untilIndexed(indexer, advertisements, chain.id, signal)))
      await contextStore.removeRetired(paths)
    }
  }
}
