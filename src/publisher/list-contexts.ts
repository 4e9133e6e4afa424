import { survey } from './content/tree.js'
import type { ContextStore } from './context-store.js'
import type { Context } from './types.js'

/** `Publisher.contexts`. Each source is surveyed again, without the data folder `exclude`, to tell whether it was modified. */
export async function* listContexts(contextStore: ContextStore, exclude: string): AsyncGenerator<Context> {
  for await (const [contextId, { metadata, entries, advertisement, sources }] of contextStore.contexts()) {
    const surveyed = sources.map(async ({ path, roots, bytes, hidden, stamp }) => {
      const modified = await survey(path, { hidden, exclude }).then(
        (now) => now.stamp !== stamp,
        () => true
      )
      return { path, roots, bytes, modified }
    })
    yield {
      contextId: new Uint8Array(contextId),
      metadata: new Uint8Array(Buffer.from(metadata, 'hex')),
      entries,
      advertisement,
      sources: await Promise.all(surveyed)
    }
  }
}
