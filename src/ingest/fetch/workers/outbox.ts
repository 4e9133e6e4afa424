import type { MessagePort } from 'node:worker_threads'
import type { VerifiedAdvertisement } from '../fetcher.js'
import { failureOf, type Replies } from './messages.js'

/** Progress reports wait this long, so that several share one message. A message costs half as much as reading a small block. */
const GATHER_MS = 4

/** A fetch thread's replies, gathered into few messages. The end of a job is sent in the same turn of the event loop. */
export class Outbox {
  readonly #responding = new Set<number>()
  readonly #delivered = new Map<number, VerifiedAdvertisement[]>()
  #done: Replies['done'] = []
  #failed: Replies['failed'] = []
  #moved: ArrayBuffer[] = []
  #isDue = false
  #isTimed = false

  constructor(private readonly port: MessagePort) {
    this.#send()
  }

  responding(id: number): void {
    this.#responding.add(id)
    this.#sendLater()
  }

  deliver(id: number, verified: VerifiedAdvertisement[]): void {
    const gathered = this.#delivered.get(id)
    if (gathered) gathered.push(...verified)
    else this.#delivered.set(id, verified)
    this.#sendLater()
  }

  /** `moved` are the result's buffers that go to the main thread, not a copy of them. */
  done(id: number, result: unknown, moved: ArrayBuffer[] = []): void {
    this.#done.push([id, result])
    this.#moved.push(...moved)
    this.#end(id)
  }

  failed(id: number, error: unknown): void {
    this.#failed.push([id, failureOf(error)])
    this.#end(id)
  }

  #end(id: number): void {
    this.#responding.delete(id)
    if (this.#isDue) return
    this.#isDue = true
    setImmediate(() => {
      this.#isDue = false
      this.#send()
    })
  }

  #sendLater(): void {
    if (this.#isTimed) return
    this.#isTimed = true
    setTimeout(() => {
      this.#isTimed = false
      if (this.#responding.size + this.#delivered.size > 0) this.#send()
    }, GATHER_MS)
  }

  #send(): void {
    const replies: Replies = { responding: [...this.#responding], delivered: [...this.#delivered], done: this.#done, failed: this.#failed }
    this.port.postMessage(replies, this.#moved)
    this.#responding.clear()
    this.#delivered.clear()
    this.#done = []
    this.#failed = []
    this.#moved = []
  }
}
