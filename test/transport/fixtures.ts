import { execFileSync } from 'node:child_process'
import dns from 'node:dns/promises'
import { once, setMaxListeners } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import { Duplex } from 'node:stream'
import tls from 'node:tls'
import { configSchema } from '../../src/config/schema.js'
import { createTransport } from '../../src/transport/create.js'
import { bareAddress, startHost } from '../p2p/hosts.js'
import { linkTo, newPeer } from '../protocol/fixtures.js'
import { scratch } from '../support/paths.js'

export const cid = linkTo('block')
export const { id: publisher } = await newPeer()
export const never = new AbortController().signal
setMaxListeners(0, never)
export const HEAD = '{"head":1,"sig":2}'

/** These tests' heads are not signed, nor do their blocks match `cid`. */
const isGenuine = async (_, body) => !/^(<|.*"status")/.test(Buffer.from(body.subarray(0, 20)).toString())

/** A transport that closes with the test, and gives bodies as text. */
export function open(t, limits = {}, host?, options = {}) {
  const config = configSchema.parse({ limits })
  const transport = createTransport({ host, limits: () => config.limits, isGenuine, ...options })
  t.after(() => transport.close())
  const asText = (bytes) => Buffer.from(bytes).toString()
  return {
    transport,
    head: (endpoint, signal = never) => transport.head(endpoint, signal).then(asText),
    block: (endpoint, signal = never) => transport.block(endpoint, cid, 'EntryChunk', signal).then(asText)
  }
}

/** Listens on `host` until the test ends; `sockets` are those open now. */
export async function listening(t, server, host = '127.0.0.1') {
  const sockets = new Set()
  let connections = 0
  server.on('connection', (socket) => {
    connections++
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
  })
  await once(server.listen(0, host, 1024), 'listening')
  t.after(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  const { port } = server.address()
  return {
    port,
    sockets,
    connections: () => connections,
    endpoint: { publisher, address: `/ip4/${host}/tcp/${port}/http`, scope: 'loopback' },
    url: `http://${host}:${port}`
  }
}

export async function serve(t, handler, host?) {
  const requests = []
  const server = createServer((request, response) => {
    requests.push(request)
    handler(request, response)
  })
  return { ...(await listening(t, server, host)), requests, paths: () => requests.map(({ url }) => url.replace(cid.toString(), 'CID')) }
}

/** Replaces a function of one of Node's modules until the test ends. */
export function replace(t, module, name, implementation) {
  const { mock } = t.mock.method(module, name, implementation)
  syncBuiltinESMExports()
  t.after(() => {
    mock.restore()
    syncBuiltinESMExports()
  })
}

/** Until the test ends, these are the only names; each has a list of IP addresses. */
export function names(t, known) {
  replace(t, dns, 'lookup', async (name) => {
    if (!known[name]) throw Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' })
    return known[name].map((address) => ({ address }))
  })
}

export function certificateFor(name) {
  const [key, cert] = ['key', 'cert'].map((file) => join(scratch(), file))
  const subject = ['-subj', `/CN=${name}`, '-addext', `subjectAltName=DNS:${name}`]
  execFileSync('openssl', ['req', '-x509', '-newkey', 'ed25519', '-nodes', '-keyout', key, '-out', cert, ...subject], { stdio: 'pipe' })
  return { key: readFileSync(key), cert: readFileSync(cert) }
}

export function trust(t, { cert }) {
  const { createSecureContext } = tls
  t.mock.method(tls, 'createSecureContext', (options) => createSecureContext({ ...options, ca: cert }))
}

/** Answers these paths, and all else with `otherwise`. */
export function files(bodies, otherwise = 404) {
  return ({ url }, response) => {
    const body = bodies[url.replace(cid.toString(), 'CID')]
    response.statusCode = body === undefined ? otherwise : 200
    response.end(body ?? 'no')
  }
}

/** Sends a piece now and then, until the response is closed. */
export function drip(response, piece, every, times = Infinity) {
  const timer = setInterval(() => (times-- > 0 ? response.write(piece) : response.end()), every)
  response.on('close', () => clearInterval(timer))
}

/** A libp2p host whose HTTP streams go to a Node server. `streams` counts those open now. */
export async function serveOverLibp2p(t, listen, handler) {
  const host = await startHost(t, { listen: [listen] })
  const requests = []
  const server = createServer((request, response) => {
    requests.push(request)
    handler(request, response)
  })
  const accept = (stream) => {
    const socket = new Duplex({
      read() {},
      write(bytes, _, done) {
        if (stream.writeStatus === 'writable') stream.send(bytes)
        done()
      },
      final: (done) => void stream.close().then(() => done(), done)
    })
    stream.addEventListener('message', ({ data }) => socket.push(data.subarray()))
    stream.addEventListener('close', () => socket.destroy())
    // libp2p's QUIC tells of a reset as of a clean end.
    stream.addEventListener('end', () => stream.abort(new Error('the client has left')))
    server.emit('connection', Object.assign(socket, { stream }))
  }
  await host.handle('/http/1.1', accept, { maxInboundStreams: 256 })
  return {
    host,
    requests,
    streams: () => httpStreams(host),
    endpoint: { publisher: host.peerId.toString(), address: bareAddress(host), scope: 'loopback' }
  }
}

export function httpStreams(host) {
  return host
    .getConnections()
    .flatMap(({ streams }) => streams)
    .filter(({ protocol }) => protocol === '/http/1.1').length
}
