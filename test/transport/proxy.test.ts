import assert from 'node:assert/strict'
import { createServer, request as forward } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { connect } from 'node:net'
import { describe, test } from 'node:test'
import { HttpClient } from '../../src/transport/http/client.js'
import { proxyFor } from '../../src/transport/dial/proxy.js'
import { LAN, PUBLIC, withoutHosts } from '../support/hosts.js'
import { without } from '../support/tools.js'
import { certificateFor, files, HEAD, listening, names, open, publisher, serve, trust } from './fixtures.js'

const PATH = '/ipni/v1/ad/head'
const heads = files({ [PATH]: HEAD })

function setEnvironment(t, values) {
  const before = process.env
  process.env = { ...Object.fromEntries(Object.entries(before).filter(([name]) => !/_proxy$/i.test(name))), ...values }
  t.after(() => (process.env = before))
}

/** A proxy that the environment names. It takes every host for PUBLIC; `seen` is what it was asked. */
async function startProxy(t, mayTunnel = (_target) => true) {
  const seen = []
  const admits = ({ method, url, headers }) =>
    seen.push(`${method} ${url}`) && headers['proxy-authorization'] === `Basic ${btoa('me:p@ss')}`
  const server = createServer((request, response) => {
    if (!admits(request)) return void response.writeHead(407).end()
    const { port, pathname: path } = new URL(request.url)
    forward({ host: PUBLIC, port, path, headers: { host: request.headers.host }, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode))
    ).end()
  }).on('connect', (request, socket) => {
    if (!admits(request) || !mayTunnel(request.url)) return void socket.end('HTTP/1.1 403 Forbidden\r\n\r\n')
    const inner = connect(Number(request.url.split(':').at(-1)), PUBLIC, () => socket.write('HTTP/1.1 200 OK\r\n\r\n'))
    socket
      .on('close', () => inner.destroy())
      .pipe(inner.on('error', () => {}))
      .pipe(socket)
  })
  const url = `http://me:p%40ss@127.0.0.1:${(await listening(t, server)).port}`
  setEnvironment(t, { HTTP_PROXY: url, https_proxy: url })
  return seen
}

const ask = async (url, options?) => (await new HttpClient(url, options).request(PATH)).body.text()

test('NO_PROXY takes domains, addresses, ranges and ports, and this machine needs no entry', (t) => {
  setEnvironment(t, {
    HTTP_PROXY: 'proxy:3128',
    NO_PROXY: 'a.example, .b.example,*.c.example d.example:81,10.0.0.0/8,fd00::1,[fd00::2]:81'
  })
  const direct = ['a.example', 'x.a.example', 'x.b.example', 'x.c.example', 'd.example:81', '10.9.9.9', '[fd00::1]', '[fd00::2]:81']
  for (const host of [...direct, 'localhost', '127.0.0.2', '[::1]', '0.0.0.0'])
    assert.equal(proxyFor(new URL(`http://${host}`)), undefined, host)
  for (const host of ['aa.example', 'd.example', '192.168.0.1', '[fd00::2]'])
    assert.equal(proxyFor(new URL(`http://${host}`))?.host, 'proxy:3128', host)
  assert.equal(proxyFor(new URL('https://e.example')), undefined)
  process.env.HTTP_PROXY = 'socks5://me:secret@proxy'
  assert.throws(() => proxyFor(new URL('http://e.example')), { message: 'HTTP_PROXY must be a URL that begins with http:// or https://' })
  process.env.no_proxy = '*'
  assert.equal(proxyFor(new URL('http://e.example')), undefined)
})

describe('through a proxy', { skip: withoutHosts || without('openssl') }, () => {
  test('plain HTTP is forwarded, and loopback is reached directly', async (t) => {
    const [far, near, seen] = [await serve(t, heads, PUBLIC), await serve(t, heads), await startProxy(t)]
    names(t, { 'here.example': ['127.0.0.1'] })
    const { head } = open(t)
    assert.deepEqual([await head(far.endpoint), await ask(`http://only-proxy.example:${far.port}`)], [HEAD, HEAD])
    assert.deepEqual(seen.splice(0), [`GET ${far.url}${PATH}`, `GET http://only-proxy.example:${far.port}${PATH}`])
    const direct = [head(near.endpoint), ask(near.url), ask(`http://here.example:${near.port}`), ask(far.url, { isOwnDaemon: true })]
    assert.deepEqual([await Promise.all(direct), seen], [[HEAD, HEAD, HEAD, HEAD], []])
  })

  for (const isTunneled of [true, false]) {
    test(`a proxy that ${isTunneled ? 'tunnels' : 'only forwards'} is given the address that the guard has judged`, async (t) => {
      const [{ port, requests }, seen] = [await serve(t, heads, PUBLIC), await startProxy(t, () => isTunneled)]
      names(t, { 'far.example': [LAN, PUBLIC] })
      assert.equal(await open(t).head({ publisher, address: `/dns/far.example/tcp/${port}/http`, scope: 'public' }), HEAD)
      assert.deepEqual(seen, [`CONNECT ${PUBLIC}:${port}`, ...(isTunneled ? [] : [`GET http://${PUBLIC}:${port}${PATH}`])])
      assert.deepEqual([requests[0].headers.host, requests[0].headers['proxy-authorization']], [`far.example:${port}`, undefined])
    })
  }

  test('HTTPS is tunneled and checked against its name, also one that only the proxy knows or allows', async (t) => {
    const certificate = certificateFor('far.example')
    const { port } = await listening(t, createSecureServer(certificate, heads), PUBLIC)
    const seen = await startProxy(t, (target) => target.includes('.example'))
    const known = {}
    names(t, known)
    trust(t, certificate)
    const head = (name) => open(t).head({ publisher, address: `/dns/${name}/tcp/${port}/https`, scope: 'public' })
    assert.deepEqual([await head('far.example'), await ask(`https://far.example:${port}`)], [HEAD, HEAD])
    await assert.rejects(head('other.example'), /does not match certificate/)
    known['far.example'] = [PUBLIC]
    assert.equal(await head('far.example'), HEAD)
    assert.deepEqual(seen.slice(-2), [`CONNECT ${PUBLIC}:${port}`, `CONNECT far.example:${port}`])
  })

  test('what the guard refuses is not asked of the proxy', async (t) => {
    const seen = await startProxy(t)
    names(t, { 'inner.example': [LAN] })
    const { head } = open(t)
    for (const address of [`/ip4/${LAN}/http`, '/dns/inner.example/https', '/dns/only-proxy.example/http', '/dns/wiki.internal/https'])
      await assert.rejects(head({ publisher, address, scope: 'public' }), { code: 'ERR_DIAL_REFUSED' }, address)
    assert.deepEqual(seen, [])
  })

  test('a proxy that is away is named as the cause, without its address or password', async (t) => {
    const server = createServer()
    const { port } = await listening(t, server)
    const far = await serve(t, heads, PUBLIC)
    server.close()
    setEnvironment(t, { HTTP_PROXY: `http://me:secret@127.0.0.1:${port}` })
    const message = `${far.endpoint.address}: the proxy of HTTP_PROXY or HTTPS_PROXY cannot be reached (ECONNREFUSED)`
    await assert.rejects(open(t).head(far.endpoint), { message })
  })
})
