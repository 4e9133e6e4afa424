import type { Secrets } from '../content/secrets.js'
import { scanFiles } from '../content/tree.js'
import { isFolderModified } from '../folder/is-modified.js'
import type { OpenChain } from '../open-chain.js'
import type { Context } from '../types.js'
import type { Source } from './context-store.js'

async function isModified(source: Source, { content }: OpenChain, secrets: Secrets): Promise<boolean> {
  const { path, hidden, stamp, parts } = source
  return parts ? isFolderModified(source, content, secrets) : (await scanFiles(path, { hidden, secrets })).stamp !== stamp
}

/** `Publisher.contexts`. Each source is scanned again to tell whether it was modified. */
export async function* listContexts(opened: OpenChain): AsyncGenerator<Context> {
  const secrets = await opened.secrets()
  for await (const [contextId, { metadata, entries, advertisement, sources, provider }] of opened.contextStore.contexts()) {
    const scanned = sources.map(async (source) => {
      const { path, roots, bytes } = source
      return { path, roots, bytes, modified: await isModified(source, opened, secrets).catch(() => true) }
    })
    yield {
      contextId: new Uint8Array(contextId),
      metadata: new Uint8Array(Buffer.from(metadata, 'hex')),
      entries: (sources[0]?.parts ?? []).reduce((sum, part) => sum + part.entries, entries),
      advertisement,
      ...(provider && { provider }),
      sources: await Promise.all(scanned)
    }
  }
}
