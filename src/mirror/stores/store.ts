import type { MirrorFile } from '../types.js'
import type { DecodedFile, BatchRequest } from '../batch.js'

/** A place that holds a mirror's files, by their flat names. */
export interface MirrorStore {
  /** For messages. It holds no password. */
  readonly location: string
  /** A warning for the status, when something may be wrong but no call has failed. */
  readonly note?: string
  /** Resolves once its thread or SDK has loaded. Callers start their timeout after that, or loading would pass for a slow mirror. */
  ready?(): Promise<void>
  /** The file's bytes, or nothing if it is absent. The caller reads at least one piece, and ends the iteration. */
  get(name: string, signal: AbortSignal): Promise<AsyncIterable<Uint8Array> | undefined>
  /** For a store that has a thread of its own to decode them on: the first files of a batch, perhaps none. */
  batch?(request: BatchRequest): Promise<DecodedFile[]>
  list(signal: AbortSignal): AsyncIterable<MirrorFile>
  close(): Promise<void>
}

export interface WritableStore extends MirrorStore {
  stat(name: string, signal: AbortSignal): Promise<MirrorFile | undefined>
  /** The file appears whole or not at all. An error of `body` is passed on as it is. */
  put(name: string, body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, signal: AbortSignal): Promise<void>
}
