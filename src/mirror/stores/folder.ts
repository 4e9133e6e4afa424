/** A mirror in a folder. Threads of its own touch it, since a disk that hangs would take all of Node's pool from the store. */
import { randomUUID } from 'node:crypto'
import { IpnidError } from '../../errors.js'
import type { MirrorFile } from '../types.js'
import { Thread } from '../../util/thread.js'
import { unlessAborted } from '../../util/unless-aborted.js'
import type { DecodedFile, BatchRequest } from '../batch.js'
import type { FolderData, FolderMethods } from './folder-worker.js'
import type { WritableStore } from './store.js'

const MAX_THREADS = 4
/** Another thread is started when each has this many calls waiting. A batch is the work of many files. */
const LONG_QUEUE = { files: 8, batches: 2 }
/** The first piece is small, as a walk wants only the advertisement. */
const PIECE = { first: 16 * 1024, later: 512 * 1024 }

export class FolderStore implements WritableStore {
  readonly location: string
  private threads: Thread<FolderMethods>[] = []
  private starting?: { thread: Thread<FolderMethods>; ended: Promise<void> }
  private listings = 0
  private isClosed = false

  /** `reserve` gives the bytes that the index needs free on its own disk. */
  constructor(
    private readonly data: FolderData,
    private readonly reserve: () => number
  ) {
    this.location = data.folder
  }

  async ready(): Promise<void> {
    if (this.thread() === this.starting?.thread) await this.starting.ended
  }

  async get(name: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    const first = await this.thread().call('read', { name, position: 0, length: PIECE.first })
    return first && this.pieces(name, first)
  }

  async batch(request: BatchRequest): Promise<DecodedFile[]> {
    return this.thread(LONG_QUEUE.batches).call('batch', request)
  }

  async stat(name: string, signal: AbortSignal): Promise<MirrorFile | undefined> {
    return unlessAborted(this.thread().call('stat', name), signal)
  }

  async *list(signal: AbortSignal): AsyncIterable<MirrorFile> {
    const [thread, listing] = [this.thread(), ++this.listings]
    try {
      for (let page; (page = await unlessAborted(thread.call('list', listing), signal)).length > 0;) yield* page
    } finally {
      thread.call('endList', listing).catch(() => {})
    }
  }

  async put(name: string, body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, signal: AbortSignal): Promise<void> {
    const [thread, draft] = [this.thread(), randomUUID()]
    let parts = 0
    const write = (piece: Uint8Array, finalName?: string): Promise<void> => {
      const bytes = new Uint8Array(piece)
      const part = { draft, bytes, isFirst: parts++ === 0, name: finalName, reserve: this.reserve() }
      return unlessAborted(thread.call('write', part, [bytes.buffer]), signal)
    }
    try {
      // Each piece waits for the next, so that a small file takes one call.
      let last: Uint8Array | undefined
      for await (const piece of body) {
        if (last) await write(last)
        last = piece
      }
      await write(last ?? new Uint8Array(), name)
    } catch (error) {
      thread.call('discard', draft).catch(() => {})
      throw error
    }
  }

  /** It does not wait for a thread that is at work, which may hang. */
  async close(): Promise<void> {
    this.isClosed = true
    await Promise.all(
      this.threads.map(async (thread) => {
        if (thread.load === 0) await thread.close()
        else void thread.close()
      })
    )
  }

  private async *pieces(name: string, first: Uint8Array): AsyncIterable<Uint8Array> {
    yield first
    for (let position = first.length, hasMore = position === PIECE.first; hasMore; position += PIECE.later) {
      const piece = await this.thread().call('read', { name, position, length: PIECE.later })
      if (piece) yield piece
      hasMore = piece?.length === PIECE.later
    }
  }

  /** The least busy thread. One that is loading its code gets calls only while there is no other. */
  private thread(longQueue = LONG_QUEUE.files): Thread<FolderMethods> {
    if (this.isClosed) throw new IpnidError('ERR_MIRROR', 'the mirror is closed')
    this.threads = this.threads.filter(({ alive }) => alive).sort((a, b) => a.load - b.load)
    const least = this.threads.find((thread) => thread !== this.starting?.thread)
    if (least && (least.load < longQueue || this.threads.length === MAX_THREADS)) return least
    const { thread } = (this.starting ??= this.start())
    return least ?? thread
  }

  private start(): NonNullable<FolderStore['starting']> {
    const thread = new Thread<FolderMethods>('mirror', new URL('./folder-worker.js', import.meta.url), this.data)
    const done = (): void => (this.starting = undefined)
    this.threads.push(thread)
    return { thread, ended: thread.call('greet', undefined).then(done, done) }
  }
}
