import type { Server } from 'node:http'
import type { AddressInfo, ListenOptions } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { MessageChannel, type MessagePort } from 'node:worker_threads'
import type { Config } from '../../config/schema.js'
import { messageOf } from '../../errors.js'
import type { IndexFeed } from '../../find/threads/index-feed.js'
import type { Logger } from '../../log.js'
import type { RequestMetrics } from '../../metrics/requests.js'
import type { Allowances } from '../rate-limits/allowances.js'
import type { Gate } from '../rate-limits/gate.js'
import { type Started, takeLookupThread } from './early-thread.js'
import type { FromThread, News, Start, ToThread } from './messages.js'
import { RelayedSocket } from './relayed-socket.js'

const RESTART_MS = 1000

interface Dependencies {
  feed: IndexFeed
  config: () => Config
  gate: Gate
  allowances: Allowances
  metrics: RequestMetrics
  logger: Logger
}

interface LookupThread extends Started {
  news: MessagePort
  sockets: Map<number, RelayedSocket>
}

/**
 * The threads that own the find server's sockets. They answer short lookups from what the index shares with them, and relay every
 * other request to the server of this thread. If one dies, all are started anew, as its connections are still counted.
 */
export class LookupThreads {
  /** Resolves when all threads accept connections. Lookups are answered from the first on. */
  allListening: Promise<unknown> = Promise.resolve()
  private threads: LookupThread[] = []
  private readonly connectionCount = new Int32Array(new SharedArrayBuffer(4))
  private readonly newsCount = new Int32Array(new SharedArrayBuffer(4))
  private readonly closing = new AbortController()
  private server!: Server

  constructor(private readonly deps: Dependencies) {}

  get connections(): number {
    return Atomics.load(this.connectionCount, 0)
  }

  configChanged(): void {
    this.tell({ type: 'config', config: this.deps.config() })
    this.deps.feed.policyChanged()
  }

  /** `server` gets the relayed connections. */
  async listen(where: ListenOptions, server: Server): Promise<AddressInfo> {
    this.server = server
    const address = await this.startAll(where)
    server.on('request', ({ socket }, response) => (socket as unknown as RelayedSocket).onRequest(response))
    // From this event on node:http times requests out.
    server.emit('listening')
    return address
  }

  /** Gives the requests at work a second to finish. */
  async close(): Promise<void> {
    this.closing.abort()
    await this.allListening
    for (const { worker } of this.threads) worker.postMessage({ type: 'stop' } satisfies ToThread)
    await Promise.all(this.threads.map(({ death }) => death))
    await this.endAll()
  }

  private tell(news: News): void {
    for (const thread of this.threads) thread.news.postMessage(news)
    Atomics.add(this.newsCount, 0, 1)
  }

  private async startAll(where: ListenOptions): Promise<AddressInfo> {
    const { feed, config, logger } = this.deps
    const channels = Array.from({ length: config().find.threads }, () => new MessageChannel())
    const threads = (this.threads = channels.map(({ port1 }) => ({ ...takeLookupThread(), news: port1, sockets: new Map() })))
    feed.sendTo((news) => this.tell(news))
    const first = this.start(threads[0], channels[0].port2, where)
    const { address, fd } = await first.catch(async (error: unknown) => {
      await this.endAll()
      throw error
    })
    const others = threads.slice(1).map((thread, index) => this.start(thread, channels[index + 1].port2, { fd }))
    const onFailure = (error: unknown): void => logger.warn({ error: messageOf(error) }, 'a lookup thread takes no connections')
    this.allListening = Promise.all(others.map((listening) => listening.catch(onFailure)))
    void Promise.race(threads.map(({ death }) => death)).then((error) => {
      if (this.closing.signal.aborted) return
      logger.error({ code: error.code, error: error.message }, 'starting the lookup threads anew')
      this.allListening = this.restart({ ...where, port: address.port })
    })
    return address
  }

  private async restart(where: ListenOptions): Promise<void> {
    const { signal } = this.closing
    await this.endAll()
    while (!signal.aborted && !(await this.startAll(where).catch(() => false))) await sleep(RESTART_MS)
  }

  private async endAll(): Promise<void> {
    const threads = this.threads.splice(0)
    this.deps.feed.sendTo(undefined)
    await Promise.all(threads.map(({ worker }) => worker.terminate()))
    for (const { sockets } of threads) for (const socket of sockets.values()) socket.destroy()
    Atomics.store(this.connectionCount, 0, 0)
  }

  private start(thread: LookupThread, news: MessagePort, where: Start['where']): Promise<{ address: AddressInfo; fd: number }> {
    const { feed, config, allowances, metrics, logger } = this.deps
    const { worker, death } = thread
    const shared = { index: feed.shared, allowances: allowances.shared, connections: this.connectionCount, newsCount: this.newsCount }
    worker.postMessage({ type: 'start', config: config(), ...shared, news, where } satisfies ToThread, [news])
    return new Promise((resolve, reject) => {
      void death.then(reject)
      worker.on('message', (message: FromThread) => {
        switch (message.type) {
          case 'listening':
            metrics.others.push(message.counts)
            return resolve(message)
          case 'failed':
            return reject(Object.assign(new Error(message.message), { code: message.code }))
          case 'warning':
            return logger.warn(message.fields, message.message)
          case 'context':
            // A read that fails does so for the relayed request too, which reports it.
            return void feed.context(message).then(thread.news.postMessage.bind(thread.news), () => {})
          case 'crowded':
            return this.threads.forEach((each) => each.worker.postMessage(message))
          case 'stopped':
            return void worker.terminate()
          case 'open':
            return this.accept(thread, message)
          default:
            thread.sockets.get(message.relay)?.hear(message)
        }
      })
    })
  }

  private accept({ worker, sockets }: LookupThread, opening: Extract<FromThread, { type: 'open' }>): void {
    const socket = new RelayedSocket(opening, (message) => worker.postMessage(message))
    if (opening.isCounted) this.deps.gate.markCounted(socket)
    sockets.set(opening.relay, socket)
    socket.on('close', () => sockets.delete(opening.relay))
    this.server.emit('connection', socket)
  }
}
