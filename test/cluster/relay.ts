import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'

const HEADER_BYTES = 9

/** Calls back with each whole request, in version 4 of the protocol or before. */
function onRequests(socket, callback) {
  let bytes = Buffer.alloc(0)
  const end = () => (bytes.length < HEADER_BYTES ? Infinity : HEADER_BYTES + bytes.readUInt32BE(5))
  socket.on('data', (more) => {
    for (bytes = Buffer.concat([bytes, more]); end() <= bytes.length; bytes = bytes.subarray(end())) callback(bytes.subarray(0, end()))
  })
}

/**
 * A relay on loopback in front of the test's database, with TLS if given a `{ key, cert }`.
 * From the first request that holds the text given to `stallAt`, nothing reaches the database until `resume`.
 * The first request that holds the bytes given to `swallow` never reaches it.
 */
export async function startRelay(t, target, tls) {
  const sockets = new Set()
  let trigger
  let backlog
  const onConnection = (client) => {
    const server = connect(target, '127.0.0.1').setNoDelay()
    for (const [socket, other] of [
      [client, server],
      [server, client]
    ]) {
      sockets.add(socket.on('error', () => {}).on('close', () => other.destroy()))
    }
    server.pipe(client.setNoDelay())
    onRequests(client, (bytes) => {
      if (trigger && bytes.includes(trigger.text)) {
        const { resolve, isSwallowed } = trigger
        trigger = undefined
        resolve()
        if (isSwallowed) return
        backlog = []
      }
      if (backlog) backlog.push(() => server.write(bytes))
      else server.write(bytes)
    })
  }
  const relay = tls ? createTlsServer(tls, onConnection) : createServer(onConnection)
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  t.after(() => {
    relay.close()
    for (const socket of sockets) socket.destroy()
  })
  return {
    port: relay.address().port,
    stallAt: (text) => new Promise((resolve) => (trigger = { text, resolve })),
    swallow: (text) => new Promise((resolve) => (trigger = { text, resolve, isSwallowed: true })),
    resume() {
      for (const send of backlog) send()
      backlog = undefined
    }
  }
}
