import { once, setMaxListeners } from 'node:events'
import { createServer } from 'node:http'
import { Duplex } from 'node:stream'
import { configSchema } from '../../src/config/schema.js'
import { createTransport } from '../../src/transport/create.js'
import { bareAddress, startHost } from '../p2p/hosts.js'
import { linkTo, newPeer } from '../protocol/fixtures.js'

export const cid = linkTo('block')
export const { id: publisher } = await newPeer()
export const never = new AbortController().signal
setMaxListeners(0, never)
export const HEAD = '{"head":1,"sig":2}'

/** These tests' heads are not signed, nor do their blocks match `cid`. */
const isGenuine = async (_, body) => !/^(<|.*"status")/.test(Buffer.from(body.subarray(0, 20)).toString())

/** A transport that closes with the test, and gives bodies as text. */
export function open(t, limits = {}, host?, options = { isGenuine }) {
  const config = configSchema.parse({ limits })
  const transport = createTransport({ host, limits: () => config.limits, ...options })
  t.after(() => transport.close())
  const asText = (bytes) => Buffer.from(bytes).toString()
  return {
    transport,
    head: (endpoint, signal = never) => transport.head(endpoint, signal).then(asText),
    block: (endpoint, signal = never) => transport.block(endpoint, cid, 'EntryChunk', signal).then(asText)
  }
}

/** Listens on loopback until the test ends; `sockets` are those open now. */
export async function listening(t, server) {
  const sockets = new Set()
  let connections = 0
  server.on('connection', (socket) => {
    connections++
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
  })
  await once(server.listen(0, '127.0.0.1', 1024), 'listening')
  t.after(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  const { port } = server.address()
  return {
    port,
    sockets,
    connections: () => connections,
    endpoint: { publisher, address: `/ip4/127.0.0.1/tcp/${port}/http`, scope: 'loopback' }
  }
}

export async function serve(t, handler) {
  const requests = []
  const server = createServer((request, response) => {
    requests.push(request)
    handler(request, response)
  })
  return { ...(await listening(t, server)), requests, paths: () => requests.map(({ url }) => url.replace(cid.toString(), 'CID')) }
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
