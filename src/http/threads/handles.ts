/** What lookup threads need of Node's sockets, and get only through their undocumented `_handle`. */
import { type Server, Socket, type SocketConstructorOpts } from 'node:net'

interface WithHandle {
  _handle: { fd: number } | null
}

const buffer = Buffer.allocUnsafeSlow(64 * 1024)

export function descriptorOf(server: Server): number {
  return (server as Server & WithHandle)._handle?.fd ?? -1
}

/**
 * Takes a paused socket from its server, and returns one for the same connection that reads into one buffer: `data` is valid
 * only during its event. A new buffer for each request costs a tenth of a hit, and a server has no `onread` option.
 */
export function withSharedBuffer(accepted: Socket): Socket {
  const { _handle: handle } = accepted as Socket & WithHandle
  Object.assign(accepted, { _handle: null }).destroy()
  const callback = (length: number): void => void socket.emit('data', buffer.subarray(0, length))
  const socket: Socket = new Socket({ handle, allowHalfOpen: true, onread: { buffer, callback } } as SocketConstructorOpts)
  return socket
}
