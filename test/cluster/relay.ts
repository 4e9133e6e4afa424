import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'

/**
 * A relay on loopback in front of the test's database, with TLS if given a `{ key, cert }`.
 * From the first request that holds the text given to `stallAt`, nothing reaches the database until `resume`.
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
    client.on('data', (bytes) => {
      if (trigger && bytes.includes(trigger.text)) {
        backlog = []
        trigger.resolve()
        trigger = undefined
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
    resume() {
      for (const send of backlog) send()
      backlog = undefined
    }
  }
}
