/**
 * node:http spends more on a request than a lookup does. So a connection starts here, where lookups are answered
 * straight from the socket. Any other plain request is handed to the routes, and the connection stays here.
 * At the first request that is not plain, the connection goes to node:http for good.
 */
import type { Socket } from 'node:net'
import { ANY_ORIGIN, type Headers } from './reply.js'

/** The whole response to a plain request, or nothing if the routes must answer it. It never throws or rejects. */
export type ExpressAnswer = (request: string, socket: Socket) => string | undefined | Promise<string | undefined>

/** node:http and the routes, on this thread or another. */
export interface Behind {
  /** Answers one plain request, and calls `done` once the response is written. False if it must have the connection for that. */
  route(request: string, socket: Socket, done: () => void): boolean
  /** Takes the connection for good, with the bytes that were read from it. */
  take(socket: Socket, unread: Buffer): void
}

const LONGEST_REQUEST = 2048
const FIRST_LINE = /^(?:GET|HEAD|OPTIONS) \/[!-~]* HTTP\/1\./
const AFTER_VERSION = /^[01]\r\n(?:[\w-]+: [ -~]*\r\n)+\r\n$/
/** Headers that frame a body, or bear on the connection. */
const SPECIAL = /\n(?:content-length|transfer-encoding|expect|upgrade|proxy-connection|connection(?!: (?:keep-alive|close)\r)):/i
const HOST = /\nhost: /i
const CLOSE = /\nconnection: close\r/i
const KEEP_ALIVE = '\r\nConnection: keep-alive\r\n'

/** The end of a response's head, from the line end after its length on. */
export function headEnding(headers: Headers, date: Date): string {
  const all = [...ANY_ORIGIN, ...headers, 'Date', date.toUTCString()]
  return `${all.map((text, index) => (index % 2 === 0 ? `\r\n${text}: ` : text)).join('')}${KEEP_ALIVE}\r\n`
}

export function responseText(status: string, type: string, ending: string, body: string): string {
  return `HTTP/1.1 ${status}\r\nContent-Type: ${type}\r\nContent-Length: ${Buffer.byteLength(body)}${ending}${body}`
}

/** A plain request is exactly one, and has no body. The `last` one of a connection says so, as a proxy does that keeps none open. */
function kindOf(afterVersion: string): 'plain' | 'last' | 'other' {
  if (!AFTER_VERSION.test(afterVersion) || SPECIAL.test(afterVersion) || !HOST.test(afterVersion)) return 'other'
  return CLOSE.test(afterVersion) ? 'last' : afterVersion.startsWith('1') ? 'plain' : 'other'
}

/** The name and the value of each header of a plain request, whose first line is skipped. */
export function fieldsOf(request: string): string[][] {
  const lines = request.split('\r\n').slice(1, -2)
  return lines.map((line) => [line.slice(0, line.indexOf(':')), line.slice(line.indexOf(':') + 1).trim()])
}

/** Responses wait for this many others, or the end of the event loop's turn, as waking a client costs more than making one. */
const SENT_TOGETHER = 16
let unsent: (() => void)[] = []
let isTurnEnding = false

function sendSoon(send: () => void): void {
  if (unsent.push(send) >= SENT_TOGETHER) sendAll()
  if (isTurnEnding) return
  isTurnEnding = true
  setImmediate(() => {
    isTurnEnding = false
    sendAll()
  })
}

function sendAll(): void {
  const sends = unsent
  unsent = []
  for (const send of sends) send()
}

export class ExpressLane {
  private readonly sockets = new Map<Socket, { busy: boolean }>()

  constructor(
    private readonly answer: ExpressAnswer,
    private readonly behind: Behind,
    private readonly write = (socket: Socket, text: string): unknown => socket.write(text)
  ) {}

  closeIdle(): void {
    for (const [socket, { busy }] of this.sockets) if (!busy) socket.destroySoon()
  }

  enter(socket: Socket): void {
    const { sockets, answer, behind, write } = this
    const state = { busy: false }
    /** The request that is being answered. */
    let request = ''
    /** Its response, until that is sent. */
    let answered = ''
    /** A connection mostly sends the same headers again. */
    let headers = ''
    let kind = kindOf(headers)
    /** Bytes that came while a request was answered. */
    let early: Buffer | undefined

    function leave(unread: Buffer): void {
      sockets.delete(socket)
      socket.off('data', onData).off('end', onEnd)
      if (!socket.destroyed) behind.take(socket, early ? Buffer.concat([unread, early]) : unread)
    }

    function onData(bytes: Buffer): void {
      if (state.busy) {
        early = Buffer.from(bytes)
        socket.pause()
        return
      }
      request = bytes.length <= LONGEST_REQUEST && !socket.writableNeedDrain ? bytes.toString('latin1') : ''
      const start = FIRST_LINE.exec(request)?.[0].length
      if (start === undefined) return leave(bytes)
      if (request.slice(start) !== headers) kind = kindOf((headers = request.slice(start)))
      if (kind === 'other') return leave(bytes)
      state.busy = true
      const response = answer(request, socket)
      if (response instanceof Promise) void response.then(onAnswer)
      else onAnswer(response)
    }

    function onAnswer(response: string | undefined): void {
      if (socket.destroyed) return
      if (response === undefined) {
        if (kind === 'last' || !behind.route(request, socket, next)) leave(Buffer.from(request, 'latin1'))
      } else if (kind === 'last') {
        socket.write(response.replace(KEEP_ALIVE, '\r\nConnection: close\r\n'))
        socket.destroySoon()
      } else {
        answered = response
        sendSoon(send)
      }
    }

    function send(): void {
      if (socket.destroyed) return
      write(socket, answered)
      next()
    }

    function next(): void {
      state.busy = false
      if (early) {
        const bytes = early
        early = undefined
        socket.resume()
        onData(bytes)
      } else if (socket.readableEnded) socket.end()
    }

    function onEnd(): void {
      if (!state.busy) socket.end()
    }

    sockets.set(socket, state)
    socket
      .on('data', onData)
      .on('end', onEnd)
      .on('error', () => socket.destroy())
      .on('close', () => sockets.delete(socket))
  }
}
