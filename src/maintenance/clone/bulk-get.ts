/**
 * A GET whose body goes from the socket into one ring of memory. node:http allocates and copies every 64 KiB twice,
 * which costs more than checking and writing them.
 */
import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { bareHost } from '../../protocol/url.js'

/** A chunk stays as it is until its reader has taken this many bytes after it: a block, and a chunk at each end. */
const KEPT_BYTES = 3 * 2 ** 20
const READ_BYTES = 2 ** 20
const PAUSE_BYTES = 2 * 2 ** 20
/** TLS goes on a little after a pause. */
const MAX_QUEUED_BYTES = 2 * PAUSE_BYTES
const MAX_HEAD_BYTES = 16_384

export interface Response {
  status: number
  location?: string
  body: AsyncIterable<Buffer>
}

export interface Request {
  url: URL
  path: string
  headers: Record<string, string>
  /** Milliseconds after which a silent server counts as gone. */
  silence: number
}

class RingSocket {
  readonly socket: Socket
  private readonly ring = Buffer.allocUnsafeSlow(KEPT_BYTES + MAX_QUEUED_BYTES + 2 * READ_BYTES)
  private readonly queue: Buffer[] = []
  private at = 0
  private queued = 0
  private failure?: Error
  private wake?: () => void

  constructor({ protocol, hostname, port }: URL) {
    const host = bareHost(hostname)
    const onread = { buffer: () => this.ring.subarray(this.at, this.at + READ_BYTES), callback: (length: number) => this.received(length) }
    const options = { host, port: Number(port) || (protocol === 'https:' ? 443 : 80), onread }
    this.socket = protocol === 'https:' ? connectTls({ ...options, servername: isIP(host) ? undefined : host }) : connect(options)
    const end = (error: Error): void => {
      this.failure ??= error
      this.wake?.()
    }
    this.socket.on('error', end).on('close', () => end(new Error('the other side closed it')))
  }

  /** Rejects once the connection has ended and all of its bytes are taken. */
  async next(): Promise<Buffer> {
    for (;;) {
      const chunk = this.queue.shift()
      if (chunk) {
        this.queued -= chunk.length
        return chunk
      }
      if (this.failure) throw this.failure
      this.socket.resume()
      await new Promise<void>((resolve) => (this.wake = resolve))
    }
  }

  /** False pauses the socket. */
  private received(length: number): boolean {
    if (this.queued > MAX_QUEUED_BYTES) {
      this.socket.destroy(new Error('it does not pause'))
      return false
    }
    this.queue.push(this.ring.subarray(this.at, this.at + length))
    this.at = (this.at + length) % this.ring.length
    this.queued += length
    this.wake?.()
    return this.queued < PAUSE_BYTES
  }
}

async function* bodyOf(connection: RingSocket, start: Buffer, length: number): AsyncGenerator<Buffer> {
  try {
    for (let chunk = start, missing = length; ; chunk = await connection.next()) {
      if (chunk.length > 0) yield chunk.subarray(0, missing)
      if ((missing -= chunk.length) <= 0) return
    }
  } finally {
    connection.socket.destroy()
  }
}

/** The body must be read. Undefined for an answer without a plain Content-Length, as some proxies give: ask node:http then. */
export async function bulkGet({ url, path, headers, silence }: Request): Promise<Response | undefined> {
  const connection = new RingSocket(url)
  const { socket } = connection
  socket.setTimeout(silence, () => socket.destroy(new Error(`it has been silent for ${silence / 1000} seconds`)))
  const lines = Object.entries({ host: url.host, connection: 'close', ...headers }).map(([name, value]) => `${name}: ${value}\r\n`)
  socket.write(`GET ${path} HTTP/1.1\r\n${lines.join('')}\r\n`)

  let start = Buffer.alloc(0)
  while (!start.includes('\r\n\r\n') && start.length < MAX_HEAD_BYTES) start = Buffer.concat([start, await connection.next()])
  const headLength = start.indexOf('\r\n\r\n')
  const head = start.toString('latin1', 0, Math.max(headLength, 0))
  const [status, length] = [/^HTTP\/1\.[01] ([2-5]\d\d)/.exec(head)?.[1], /^content-length: *(\d+)$/im.exec(head)?.[1]]
  if (status && length && !/^transfer-encoding:/im.test(head)) {
    const body = bodyOf(connection, start.subarray(headLength + 4), Number(length))
    return { status: Number(status), location: /^location: *(.+)/im.exec(head)?.[1], body }
  }
  socket.destroy()
  return undefined
}
