import type { Config } from '../../config/schema.js'
import { NO_STORE, type Headers } from '../reply.js'

/** The headers of an answer that found something. One that found nothing is never stored, or a CDN would hide new content. */
export function hitHeaders({ find: { cacheSeconds } }: Config): Headers {
  return cacheSeconds === 0 ? [...NO_STORE, 'Vary', 'Accept'] : ['Cache-Control', `public, max-age=${cacheSeconds}`, 'Vary', 'Accept']
}

export const NOTHING_FOUND = 'no results for query'
