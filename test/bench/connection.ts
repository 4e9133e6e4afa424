/** An HTTP client for timed requests. It shares the cores with the indexer, so it sends bytes made beforehand and parses little. */
import { once } from 'node:events'
import { createConnection } from 'node:net'
import { base58 } from '../support/client.js'

export const requestFor = (multihash) =>
  Buffer.from(`GET /multihash/${base58(multihash)} HTTP/1.1\r\nHost: 127.0.0.1\r\nAccept: application/json\r\n\r\n`)

/** Resolves to a function that sends one request at a time, and resolves to `{ status, text }`. */
export async function connect(scope, url) {
  let [text, waiting] = ['', undefined]
  const onBytes = (length, buffer) => {
    text += buffer.latin1Slice(0, length)
    const body = text.indexOf('\r\n\r\n') + 4
    if (body < 4) return
    const status = Number(text.slice(9, 12))
    const size = status === 204 ? 0 : /\r\ncontent-length: (\d+)/i.exec(text)?.[1]
    if (size === undefined) return waiting.reject(new Error(`an answer has no length: ${text}`))
    if (text.length < body + Number(size)) return
    waiting.resolve({ status, text: text.slice(body) })
    text = ''
  }
  const { hostname, port } = new URL(url)
  const socket = createConnection({ host: hostname, port, noDelay: true, onread: { buffer: Buffer.alloc(2 ** 14), callback: onBytes } })
  scope.after(() => socket.destroy())
  await once(socket, 'connect')
  const closed = () => new Error(`${url} closed a connection`)
  socket.on('error', () => {}).on('close', () => waiting?.reject(closed()))
  return (request) =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject }
      if (socket.destroyed) reject(closed())
      else socket.write(request)
    })
}
