/** A lookup thread's end of the relays, which bring the requests that it does not answer to the main thread's routes. */
import type { Socket } from 'node:net'
import type { Connections } from '../connections.js'
import type { Behind } from '../express-lane.js'
import type { Gate } from '../rate-limits/gate.js'
import type { FromThread, RelayMessage } from './messages.js'

interface Relay {
  socket: Socket
  onClose: () => void
  /** Of a relay for one request. */
  done?: () => void
}

export class Relays implements Behind {
  private readonly relays = new Map<number, Relay>()
  private lastId = 0

  constructor(
    private readonly post: (message: FromThread) => void,
    private readonly connections: Connections,
    private readonly gate: Gate
  ) {}

  route(request: string, socket: Socket, done: () => void): boolean {
    this.connections.answers.set(socket, { req: { complete: true }, headersSent: false })
    this.send(this.open(socket, done), Buffer.from(request, 'latin1'), false)
    return true
  }

  take(socket: Socket, unread: Buffer): void {
    const relay = this.open(socket)
    const onData = (bytes: Buffer): void => {
      socket.pause()
      this.send(relay, bytes, true)
    }
    const onEnd = (): void => this.post({ type: 'end', relay })
    socket.on('data', onData).on('end', onEnd)
    onData(unread)
    if (socket.readableEnded) onEnd()
  }

  hear(message: RelayMessage): void {
    const { relay } = message
    const { socket, done } = this.relays.get(relay) ?? {}
    if (!socket) return
    const { answers } = this.connections
    switch (message.type) {
      case 'data':
        answers.set(socket, { req: { complete: true }, headersSent: true })
        return void socket.write(message.bytes, message.wantsMore ? (): void => this.post({ type: 'more', relay }) : undefined)
      case 'more':
        return void socket.resume()
      case 'awaited':
        return void answers.set(socket, { req: { complete: true }, headersSent: false })
      case 'answered':
        answers.delete(socket)
        if (done) this.forget(relay)
        return done?.()
      case 'end':
        this.connections.relayed.delete(socket)
        return socket.destroySoon()
      case 'close':
        socket.destroy()
    }
  }

  private open(socket: Socket, done?: () => void): number {
    const relay = ++this.lastId
    const { remoteAddress, remotePort, localPort } = socket
    const onClose = (): void => {
      this.forget(relay)
      this.post({ type: 'close', relay })
    }
    this.relays.set(relay, { socket: socket.on('close', onClose), onClose, done })
    this.connections.relayed.add(socket)
    const ends = { remoteAddress, remotePort, localPort }
    this.post({ type: 'open', relay, isForOneRequest: done !== undefined, isCounted: this.gate.markCounted(socket), ends })
    return relay
  }

  private send(relay: number, bytes: Buffer, wantsMore: boolean): void {
    // A copy, as a message takes all the memory that a view is of.
    this.post({ type: 'data', relay, bytes: new Uint8Array(bytes), wantsMore })
  }

  private forget(relay: number): void {
    const { socket, onClose } = this.relays.get(relay) as Relay
    this.relays.delete(relay)
    this.connections.relayed.delete(socket.off('close', onClose))
  }
}
