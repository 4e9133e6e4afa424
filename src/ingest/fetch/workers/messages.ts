/** What passes between the main thread and a fetch thread. Each message carries all that one turn of the event loop has gathered. */
import { codeOf, IpnidError, messageOf } from '../../../errors.js'
import { ProtocolError } from '../../../protocol/errors.js'
import { markScope, type Scope, scopeOf } from '../../../scope.js'
import { type Endpoint, FetchError } from '../../../transport/transport.js'
import type { Batch, VerifiedAdvertisement } from '../fetcher.js'
import type { FetchSettings } from './direct-fetcher.js'
import type { EntriesRequest } from './read-entries.js'
import type { AdvertisementRequest } from './verify.js'

export type Job =
  | [method: 'head', Endpoint]
  | [method: 'advertisements', Endpoint, Batch]
  | [method: 'entries', Endpoint, cid: string]
  | [method: 'readAdvertisement', AdvertisementRequest]
  | [method: 'readEntries', EntriesRequest]

export interface Requests {
  /** Present when they have changed. */
  settings?: FetchSettings
  jobs: [id: number, Job][]
  aborted: number[]
  /** Buffers that the store is done with, to be filled again. */
  spare: ArrayBuffer[]
}

/** The first message, which is empty, says that the thread is ready. The fields are handled in this order. */
export interface Replies {
  /** Jobs whose response has begun, and is not yet whole. */
  responding: number[]
  delivered: [id: number, VerifiedAdvertisement[]][]
  done: [id: number, result: unknown][]
  failed: [id: number, Failure][]
}

/** An error as data, since cloning would lose its class and its code. */
export interface Failure {
  name?: string
  code?: string
  message: string
  retryAfter?: number
  scope?: Scope
}

export function failureOf(error: unknown): Failure {
  const retryAfter = error instanceof FetchError ? error.retryAfter : undefined
  return {
    name: error instanceof Error ? error.name : undefined,
    code: codeOf(error),
    message: messageOf(error),
    retryAfter,
    scope: scopeOf(error)
  }
}

export function errorOf({ name, code = 'ERR_WORKER', message, retryAfter, scope }: Failure): IpnidError {
  let error: IpnidError
  if (name === FetchError.name) error = new FetchError(code as FetchError['code'], message, { retryAfter })
  else if (name === ProtocolError.name) error = new ProtocolError(code as ProtocolError['code'], message)
  else error = new IpnidError(code, message)
  return scope ? markScope(error, scope) : error
}
