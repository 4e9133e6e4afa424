import type { Config } from '../../config/schema.js'
import { isNarrow } from '../../protocol/address/answer-addresses.js'
import type { Scope } from '../../scope.js'
import { NO_STORE, type Headers } from '../reply.js'

/** A longer answer is not searched for narrow addresses, and is taken to have some. */
const LONGEST_SEARCHED = 1024

/** Whether the public would get another answer. No shared cache may then keep this one. */
export function isPrivateAnswer(scope: Scope, records: readonly { addresses: readonly string[] }[]): boolean {
  return scope !== 'public' && (records.length > LONGEST_SEARCHED || records.some(({ addresses }) => isNarrow(addresses)))
}

/** The headers of an answer that found something. One that found nothing is never stored, or a CDN would hide new content. */
export function hitHeaders({ find: { cacheSeconds } }: Config, isPrivate: boolean, directives = ''): Headers {
  if (cacheSeconds === 0) return [...NO_STORE, 'Vary', 'Accept']
  return ['Cache-Control', `${isPrivate ? 'private' : 'public'}, max-age=${cacheSeconds}${directives}`, 'Vary', 'Accept']
}

export const NOTHING_FOUND = 'no results for query'
