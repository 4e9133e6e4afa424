/** What the main thread and a lookup thread tell each other. */
import type { AddressInfo, ListenOptions } from 'node:net'
import type { MessagePort } from 'node:worker_threads'
import type { Config } from '../../config/schema.js'
import type { ContextName, IndexNews, SharedIndex } from '../../find/threads/messages.js'
import type { SharedCounts } from '../../metrics/requests.js'
import type { Allowances } from '../rate-limits/allowances.js'

/** It has a port of its own, which a thread empties before each lookup. */
export type News = IndexNews | { type: 'config'; config: Config }

export interface Start {
  type: 'start'
  config: Config
  index: SharedIndex
  allowances: Allowances['shared']
  /** Of the open connections. */
  connections: Int32Array
  news: MessagePort
  /** Rises after each message to `news`. */
  newsCount: Int32Array
  /** Where to listen, or the socket on which another thread does. */
  where: ListenOptions | { fd: number }
}

/** A relay carries one plain request and its answer, or all that is left of a connection. */
export interface RelayOpening {
  type: 'open'
  relay: number
  isForOneRequest: boolean
  /** Whether the rate limits have counted the connection. */
  isCounted: boolean
  ends: { remoteAddress?: string; remotePort?: number; localPort?: number }
}

/** Either way. With `wantsMore`, the sender waits for `more` before it sends further data. */
export type RelayMessage = { relay: number } & (
  | { type: 'data'; bytes: Uint8Array; wantsMore: boolean }
  /** `awaited`: the request has come whole. */
  | { type: 'more' | 'end' | 'close' | 'awaited' | 'answered' }
)

/** One thread tells all, by way of the main thread, that they have more connections than the limit allows. */
interface Crowded {
  type: 'crowded'
}

export type ToThread = Start | { type: 'stop' } | Crowded | RelayMessage

export type FromThread =
  | { type: 'listening'; address: AddressInfo; fd: number; counts: SharedCounts }
  | { type: 'failed'; code: string | undefined; message: string }
  | { type: 'warning'; fields: object; message: string }
  | ({ type: 'context' } & ContextName)
  | { type: 'stopped' }
  | Crowded
  | RelayOpening
  | RelayMessage
