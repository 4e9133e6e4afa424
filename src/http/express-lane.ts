/**
 * node:http spends more on a request than a lookup does. So a connection starts here, where whole requests of one
 * plain form are answered straight from the socket. At the first of any other kind it goes to node:http for good.
 */
import type { Server } from 'node:http'
import type { Socket } from 'node:net'

/** The whole response to a whole request, or nothing if node:http must take that request. It never rejects. */
export type ExpressAnswer = (request: string) => Promise<string | undefined> | undefined

const LONGEST_REQUEST = 2048

/** Returns the function that closes the lane's idle connections. */
export function openExpressLane(server: Server, answer: ExpressAnswer): () => void {
  const [serveInFull] = server.listeners('connection') as ((socket: Socket) => void)[]
  const lane = new Map<Socket, { busy: boolean }>()

  function enter(socket: Socket): void {
    const state = { busy: false }
    /** What came while a request was being answered. */
    let early: Buffer | undefined

    function leave(unread: Buffer[]): void {
      lane.delete(socket)
      socket.off('data', onData).off('end', onEnd).off('error', onError)
      if (socket.destroyed) return
      serveInFull.call(server, socket)
      for (const bytes of unread) socket.emit('data', bytes)
      if (socket.readableEnded) socket.emit('end')
      else socket.resume()
    }

    function onData(bytes: Buffer): void {
      if (state.busy) {
        early = bytes
        socket.pause()
        return
      }
      const answering = bytes.length <= LONGEST_REQUEST && !socket.writableNeedDrain ? answer(bytes.toString('latin1')) : undefined
      if (!answering) return leave([bytes])
      state.busy = true
      void answering.then((response) => {
        state.busy = false
        if (response === undefined) return leave(early ? [bytes, early] : [bytes])
        socket.write(response)
        if (early) leave([early])
        else if (socket.readableEnded) socket.end()
      })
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
