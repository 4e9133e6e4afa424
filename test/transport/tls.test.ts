import assert from 'node:assert/strict'
import { createServer } from 'node:https'
import { connect } from 'node:net'
import { describe, test } from 'node:test'
import tls from 'node:tls'
import { bareAddress, LISTEN, startHost } from '../p2p/hosts.js'
import { without } from '../support/tools.js'
import { certificateFor, files, HEAD, listening, open, publisher, serveOverLibp2p, trust } from './fixtures.js'

describe('TLS', { skip: without('openssl') }, () => {
  test('HTTPS needs a trusted certificate for the name in the address', async (t) => {
    const certificate = certificateFor('localhost')
    const { port } = await listening(t, createServer(certificate, files({ '/ipni/v1/ad/head': HEAD })))
    const head = (address) => open(t).head({ publisher, address, scope: 'loopback' })
    await assert.rejects(head(`/dns4/localhost/tcp/${port}/https`), { code: 'ERR_CONNECTION', message: /self.signed/ })
    trust(t, certificate)
    for (const form of ['https', 'tls/http']) assert.equal(await head(`/dns4/localhost/tcp/${port}/${form}`), HEAD)
    await assert.rejects(head(`/ip4/127.0.0.1/tcp/${port}/https`), /does not match certificate/)
  })

  for (const [name, form] of [
    ['localhost', '/dns4/localhost/tcp/PORT/wss'],
    ['unresolved.invalid', '/ip4/127.0.0.1/tcp/PORT/tls/sni/unresolved.invalid/ws']
  ]) {
    test(`a secure WebSocket at ${form} is dialed at its address and checked against its name`, async (t) => {
      const certificate = certificateFor(name)
      const { host, endpoint } = await serveOverLibp2p(t, LISTEN.WebSocket, files({ '/ipni/v1/ad/head': HEAD }))
      const proxy = tls.createServer(certificate, (socket) => {
        const inner = connect(Number(bareAddress(host).split('/')[4]), '127.0.0.1')
        socket
          .on('error', () => {})
          .on('close', () => inner.destroy())
          .pipe(inner.on('error', () => {}))
          .pipe(socket)
      })
      const address = form.replace('PORT', (await listening(t, proxy)).port)
      const { head } = open(t, {}, await startHost(t, { listen: [] }))
      await assert.rejects(head({ ...endpoint, address }), { code: 'ERR_CONNECTION', message: /WebSocket/ })
      trust(t, certificate)
      assert.equal(await head({ ...endpoint, address }), HEAD)
    })
  }
})
