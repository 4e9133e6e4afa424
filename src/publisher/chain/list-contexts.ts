import type { Secrets } from '../content/secrets.js'
import { survey } from '../content/tree.js'
import type { ContextStore } from './context-store.js'
import type { Context } from '../types.js'

/** `Publisher.contexts`. Each source is surveyed again to tell whether it was modified. */
export async function* listContexts(contextStore: ContextStore, secrets: Secrets): AsyncGenerator<Context> {
  for await (const [contextId, { metadata, entries, advertisement, sources }] of contextStore.contexts()) {
    const surveyed = sources.map(async ({ path, roots, bytes, hidden, stamp }) => {
      const modified = await survey(path, { hidden, secrets }).then(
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
