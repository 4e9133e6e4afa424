/**
 * node:http spends more on a request than a lookup does. So a connection starts here, where lookups are answered
 * straight from the socket. Any other plain request is handed to the routes, and the connection stays here.
 * At the first request that is not plain, the connection goes to node:http for good.
 */
import { IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { ANY_ORIGIN, type Headers } from './reply.js'

/** The whole response to a plain request, or nothing if the routes must answer it. It never rejects. */
export type ExpressAnswer = (request: string, socket: Socket) => Promise<string | undefined> | undefined

const LONGEST_REQUEST = 2048
const WHOLE_HEAD = /^(?:GET|HEAD|OPTIONS) \/[!-~]* HTTP\/1\.1\r\n(?:[\w-]+: [ -~]*\r\n)+\r\n$/
/** Headers that frame a body, or bear on the connection. */
const SPECIAL = /\n(?:content-length|transfer-encoding|expect|upgrade|proxy-connection|connection(?!: keep-alive\r)):/i
const HOST = /\nhost: /i

/** The end of a response's head, from the line end after its length on. */
export function headEnding(headers: Headers, date: Date): string {
  const all = [...ANY_ORIGIN, ...headers, 'Date', date.toUTCString(), 'Connection', 'keep-alive']
  return `\r\n${all.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`)).join('')}\r\n`
}

export function responseText(status: string, type: string, ending: string, body: string): string {
  return `HTTP/1.1 ${status}\r\nContent-Type: ${type}\r\nContent-Length: ${Buffer.byteLength(body)}${ending}${body}`
}

/** A plain request is exactly one, has no body, and keeps its connection open. */
function isPlain(request: string): boolean {
  return WHOLE_HEAD.test(request) && !SPECIAL.test(request) && HOST.test(request)
}

/** The name and the value of each header of a plain request, whose first line is skipped. */
export function fieldsOf(request: string): string[][] {
  const lines = request.split('\r\n').slice(1, -2)
  return lines.map((line) => [line.slice(0, line.indexOf(':')), line.slice(line.indexOf(':') + 1).trim()])
}

/** A plain request as node:http would have parsed it. Absent if it repeats a header, for which node:http has rules. */
function messageOf(request: string, socket: Socket): IncomingMessage | undefined {
  const [method, url] = request.split(' ', 2)
  const fields = fieldsOf(request)
  const headers = Object.fromEntries(fields.map(([name, value]) => [name.toLowerCase(), value])) as Record<string, string>
  if (Object.keys(headers).length < fields.length) return undefined
  const version = { httpVersion: '1.1', httpVersionMajor: 1, httpVersionMinor: 1 }
  const message = Object.assign(new IncomingMessage(socket), version, { method, url, headers, rawHeaders: fields.flat(), complete: true })
  message.push(null)
  return message
}

/** Has the server's routes answer, and calls `done` once the response is written. */
function route(server: Server, message: IncomingMessage, done: () => void): void {
  const { socket } = message
  const response = new ServerResponse(message)
  const onDrain = (): unknown => response.emit('drain')
  socket.on('drain', onDrain)
  response.assignSocket(socket)
  response.once('finish', () => {
    socket.off('drain', onDrain)
    response.detachSocket(socket)
    response.emit('close')
    done()
  })
  server.emit('request', message, response)
}

/** Returns the function that closes the lane's idle connections. */
export function openExpressLane(server: Server, answer: ExpressAnswer): () => void {
  const [serveInFull] = server.listeners('connection') as ((socket: Socket) => void)[]
  const lane = new Map<Socket, { busy: boolean }>()

  function enter(socket: Socket): void {
    const state = { busy: false }
    /** The request that is being answered. */
    let request = ''
    /** Bytes that came while it was answered. */
    let early: Buffer | undefined

    function leave(unread: Buffer): void {
      lane.delete(socket)
      socket.off('data', onData).off('end', onEnd).off('error', onError)
      if (socket.destroyed) return
      serveInFull.call(server, socket)
      socket.emit('data', unread)
      if (early) socket.emit('data', early)
      if (socket.readableEnded) socket.emit('end')
      else socket.resume()
    }

    function onData(bytes: Buffer): void {
      if (state.busy) {
        early = bytes
        socket.pause()
        return
      }
      request = bytes.length <= LONGEST_REQUEST && !socket.writableNeedDrain ? bytes.toString('latin1') : ''
      if (!isPlain(request)) return leave(bytes)
      state.busy = true
      const answering = answer(request, socket)
      if (answering) void answering.then(onAnswer)
      else onAnswer(undefined)
    }

    function onAnswer(response: string | undefined): void {
      if (socket.destroyed) return
      if (response !== undefined) {
        socket.write(response)
        return next()
      }
      const message = messageOf(request, socket)
      if (message) route(server, message, next)
      else leave(Buffer.from(request, 'latin1'))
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

    function onError(): void {
      socket.destroy()
    }

    lane.set(socket, state)
    socket
      .on('data', onData)
      .on('end', onEnd)
      .on('error', onError)
      .on('close', () => lane.delete(socket))
  }

  server.off('connection', serveInFull).on('connection', enter)
  return () => {
    for (const [socket, { busy }] of lane) if (!busy) socket.destroySoon()
  }
}
