/** Bounds a server's connections in number and in idle time. */
import { type ServerResponse, STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import type { Config } from '../config/schema.js'
import { openFileLimit } from '../transport/dial/socket-budget.js'
import type { Call } from './reply.js'

/** Of the files that the process may open, one server's connections take no more, so that the store and the fetches have theirs. */
const FILE_SHARE = 1 / 4

export const SWEEP_MS = 500
const CLOSING_GRACE_MS = 1000

/** The requests that may outlast `http.idleTimeout`, each with its connection's ends. */
const patient = new Map<Call, string>()

/** The same for a TCP socket, the TLS socket on it, and the stand-in that an HTTP/2 request has. */
const endsOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localPort}`
const isPatient = (socket: Socket): boolean => patient.size > 0 && [...patient.values()].includes(endsOf(socket))

/** Keeps the call's connection open for as long as `work` takes. */
export function patiently<T>(call: Call, work: Promise<T>): Promise<T> {
  patient.set(call, endsOf(call.request.socket))
  return work.finally(() => patient.delete(call))
}

/** Answers without a request, for a connection that is about to be closed. `headers` are whole lines. */
export function writeRefusal(socket: Socket, status: number, message: string, headers = ''): void {
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${headers}Connection: close\r\nContent-Length: ${message.length + 1}`
  if (socket.writable && socket.writableLength === 0) socket.write(`${head}\r\n\r\n${message}\n`)
}

/** A connection's traffic at the last look, and when that last changed. */
interface Traffic {
  bytes: number
  time: number
}

/** What the routes do for a connection. They may be another thread's. */
export interface Answer {
  req: { complete: boolean }
  headersSent: boolean
}

/** One server's connections may be spread over several threads, each of which can end only its own. */
export interface Spread {
  /** Of the open connections of all. */
  count: Int32Array
  threads: number
  /** Has every thread `trim`. */
  onCrowded?: () => void
}

export class Connections {
  /** The sockets that are relayed to another thread, which ends them when they are idle. */
  readonly relayed = new WeakSet<Socket>()
  private readonly mostFiles = Math.floor(openFileLimit() * FILE_SHARE)
  /** By TCP socket. The quietest comes first. */
  private readonly open = new Map<Socket, Traffic>()
  /** The TLS sockets that speak HTTP/1.1, by their ends. */
  private readonly secured = new Map<string, Socket>()
  /** The answers that the routes are making, by the socket that speaks HTTP/1.1. */
  readonly answers = new WeakMap<Socket, Answer>()

  constructor(
    private readonly limits: () => Config['http'],
    private readonly usesTls: boolean,
    private readonly spread: Spread = { count: new Int32Array(1), threads: 1 }
  ) {}

  get size(): number {
    return Atomics.load(this.spread.count, 0)
  }

  /** Node accepts every connection at once, so none can be left in the system's queue until there is room. */
  admit(newcomer: Socket): void {
    this.trim(1)
    this.touch(newcomer)
    if (Atomics.add(this.spread.count, 0, 1) >= this.limit) this.spread.onCrowded?.()
    newcomer.on('close', () => this.forget(newcomer))
  }

  /**
   * Beyond the limit the quietest is turned away, and one that is in use only if all are. A thread keeps its equal share, or the
   * silent connections of another would cost it all of its own.
   */
  trim(newcomers = 0): void {
    const { limit, open } = this
    let reprieves = open.size
    for (const [socket, traffic] of open) {
      if (this.size + newcomers <= limit || open.size + newcomers <= limit / this.spread.threads) break
      if (reprieves-- > 0 && (this.awaitsAnswer(socket) || this.isActive(socket, traffic))) this.touch(socket)
      else this.turnAway(socket)
    }
  }

  /** Takes a TLS socket whose client has chosen HTTP/1.1. */
  onSecured(socket: Socket): void {
    const ends = endsOf(socket)
    this.secured.set(ends, socket)
    socket.on('close', () => this.secured.delete(ends))
  }

  onRequest(response: ServerResponse): void {
    const { socket } = response.req
    this.answers.set(socket, response)
    response.on('finish', () => this.answers.get(socket) === response && this.answers.delete(socket))
    // When files run short, connections end after their answer, and not by being turned away just as their client sends again.
    if (this.size > this.mostFiles / 2) response.shouldKeepAlive = false
  }

  dropIdle(): void {
    for (const [socket, traffic] of Array.from(this.open)) {
      if (this.isActive(socket, traffic)) this.touch(socket)
      else if (!this.relayed.has(socket) && performance.now() - traffic.time > this.limits().idleTimeout) this.drop(socket)
    }
  }

  /** Resolves when those that are open now have closed. */
  allClosed(): Promise<unknown> {
    return Promise.all([...this.open.keys()].map((socket) => new Promise((resolve) => socket.once('close', resolve))))
  }

  /** Calls `closeIdle` again and again until `closed` resolves, and after a second ends every connection. */
  async drain(closeIdle: () => void, closed: Promise<unknown>): Promise<void> {
    const closer = setInterval(closeIdle, 10)
    const deadline = setTimeout(() => this.open.forEach((_, socket) => this.drop(socket)), CLOSING_GRACE_MS)
    await closed
    clearInterval(closer)
    clearTimeout(deadline)
  }

  private get limit(): number {
    return Math.min(this.limits().connections, this.mostFiles)
  }

  private isActive(socket: Socket, traffic: Traffic): boolean {
    return socket.bytesRead + socket.bytesWritten !== traffic.bytes || isPatient(socket)
  }

  /** Whether the request has come whole and its answer has not begun, so that the silence is ours. */
  private awaitsAnswer(tcp: Socket): boolean {
    const answer = this.answers.get(this.http1Of(tcp) ?? tcp)
    return answer !== undefined && answer.req.complete && !answer.headersSent
  }

  /** Absent during a TLS handshake, and with HTTP/2. */
  private http1Of(tcp: Socket): Socket | undefined {
    return this.usesTls ? this.secured.get(endsOf(tcp)) : tcp
  }

  private touch(socket: Socket): void {
    this.open.delete(socket)
    this.open.set(socket, { bytes: socket.bytesRead + socket.bytesWritten, time: performance.now() })
  }

  /** A silent client is answered too, as its request may be on the way. */
  private turnAway(tcp: Socket): void {
    const socket = this.http1Of(tcp)
    if (socket && !this.answers.get(socket)?.headersSent)
      writeRefusal(socket, 503, 'the server is at its limit of connections (http.connections, or open files)', 'Retry-After: 1\r\n')
    this.drop(tcp)
  }

  private drop(socket: Socket): void {
    this.forget(socket)
    socket.destroy()
  }

  private forget(socket: Socket): void {
    if (this.open.delete(socket)) Atomics.sub(this.spread.count, 0, 1)
  }
}
