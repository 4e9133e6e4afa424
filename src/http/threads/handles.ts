/** What lookup threads need of Node's sockets, and get only through their undocumented `_handle`. */
import { writeSync } from 'node:fs'
import { type Server, Socket, type SocketConstructorOpts } from 'node:net'

interface WithHandle {
  _handle: { fd: number } | null
}

const input = Buffer.allocUnsafeSlow(64 * 1024)
const output = Buffer.allocUnsafeSlow(64 * 1024)

export function descriptorOf(owner: Server | Socket): number {
  return (owner as unknown as WithHandle)._handle?.fd ?? -1
}

/** As `socket.write`, but what the system takes at once does not go through the stream. */
export function writeAtOnce(socket: Socket, text: string): void {
  if (socket.writableLength > 0 || text.length * 3 > output.length) return void socket.write(text)
  const length = output.write(text)
  let written = 0
  try {
    written = writeSync(descriptorOf(socket), output, 0, length)
  } catch {
    // The stream waits for room, or reports the failure.
  }
  if (written < length) socket.write(Buffer.from(output.subarray(written, length)))
}

/**
 * Takes a paused socket from its server, and returns one for the same connection that reads into one buffer: `data` is valid
 * only during its event. A new buffer for each request costs a tenth of a hit, and a server has no `onread` option.
 */
export function withSharedBuffer(accepted: Socket): Socket {
  const { _handle: handle } = accepted as Socket & WithHandle
  Object.assign(accepted, { _handle: null }).destroy()
  const callback = (length: number): void => void socket.emit('data', input.subarray(0, length))
  const socket: Socket = new Socket({ handle, allowHalfOpen: true, onread: { buffer: input, callback } } as SocketConstructorOpts)
  return socket
}
