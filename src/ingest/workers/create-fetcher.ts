import type { Config } from '../../config/schema.js'
import type { Logger } from '../../log.js'
import { verifyHead } from '../../protocol/head.js'
import { linkText, parseLink } from '../../protocol/link.js'
import { createTransport } from '../../transport/create.js'
import type { Fetcher } from '../fetcher.js'
import { Decoder } from './decoder.js'
import { Verifier } from './verifier.js'

export interface FetcherOptions {
  host: Parameters<typeof createTransport>[0]['host']
  config: () => Config
  logger: Logger
}

export function createFetcher({ host, config }: FetcherOptions): Fetcher {
  const limits = (): Config['limits'] => config().limits
  const transport = createTransport({ host, limits })
  const decoder = new Decoder(config().ingest.workers)
  const verifier = new Verifier(decoder, limits)
  return {
    async head(endpoint, signal) {
      const { cid, signer } = await verifyHead(await transport.head(endpoint, signal))
      return { cid: cid.toString(), signer }
    },

    async advertisements(endpoint, { from, limit, stopAt, maxBytes }, signal, deliver) {
      let delivered: Promise<unknown> = Promise.resolve()
      try {
        for (let cid: string | undefined = from, count = 0; cid && count < limit && (count === 0 || !stopAt.includes(cid)); count++) {
          const link = parseLink(cid)
          const bytes = await transport.block(endpoint, link, 'Advertisement', signal, undefined, maxBytes)
          const known = { cid, bytes: bytes.length }
          const decoded = await verifier.decode(link, bytes, endpoint.publisher)
          delivered = Promise.all([decoded.verify(), delivered]).then(([result]) => deliver([{ ...known, ...result }]))
          delivered.catch(() => {})
          cid = decoded.previous && linkText(decoded.previous)
        }
      } finally {
        await delivered
      }
    },

    async entries(endpoint, cid, signal, onResponse) {
      const link = parseLink(cid)
      const bytes = await transport.block(endpoint, link, 'EntryChunk', signal, onResponse)
      const request = { cid: link.bytes, bytes, nesting: limits().nesting, withAliases: config().find.readerPrivacy }
      return { bytes: bytes.length, block: await decoder.read(request) }
    },

    async close() {
      await decoder.close()
      await transport.close()
    }
  }
}
