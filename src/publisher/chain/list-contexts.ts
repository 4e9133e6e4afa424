import type { Secrets } from '../content/secrets.js'
import { scanFiles } from '../content/tree.js'
import type { ContextStore } from './context-store.js'
import type { Context } from '../types.js'

/** `Publisher.contexts`. Each source is scanned again to tell whether it was modified. */
export async function* listContexts(contextStore: ContextStore, secrets: Secrets): AsyncGenerator<Context> {
  for await (const [contextId, { metadata, entries, advertisement, sources }] of contextStore.contexts()) {
    const scanned = sources.map(async ({ path, roots, bytes, hidden, stamp }) => {
      const modified = await scanFiles(path, { hidden, secrets }).then(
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
      sources: await Promise.all(scanned)
    }
  }
}
