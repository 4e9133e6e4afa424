/** The express lane in front of a node:http server of the same thread. */
import { IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { type ExpressAnswer, ExpressLane, fieldsOf } from './express-lane.js'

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

export function openLocalLane(server: Server, answer: ExpressAnswer): ExpressLane {
  const [serveInFull] = server.listeners('connection') as ((socket: Socket) => void)[]
  const lane = new ExpressLane(answer, {
    route(request, socket, done) {
      const message = messageOf(request, socket)
      if (!message) return false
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
      return server.emit('request', message, response)
    },
    take(socket, unread) {
      serveInFull.call(server, socket)
      socket.emit('data', unread)
      if (socket.readableEnded) socket.emit('end')
      else socket.resume()
    }
  })
  server.off('connection', serveInFull).on('connection', (socket) => lane.enter(socket))
  return lane
}
