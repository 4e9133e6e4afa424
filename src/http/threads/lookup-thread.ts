/** A thread that accepts the find server's connections, and answers their lookups. */
import '../../polyfills.js'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { type MessagePort, parentPort, receiveMessageOnPort } from 'node:worker_threads'
import { codeOf, messageOf } from '../../errors.js'
import { ThreadLookup } from '../../find/threads/thread-lookup.js'
import { RequestMetrics } from '../../metrics/requests.js'
import { audienceOf } from '../../protocol/address/answer-addresses.js'
import { Connections, SWEEP_MS } from '../connections.js'
import { ExpressLane } from '../express-lane.js'
import { expressLookups, type ShortFind } from '../find/express.js'
import { Allowances } from '../rate-limits/allowances.js'
import { Gate } from '../rate-limits/gate.js'
import { Limiter } from '../rate-limits/limiter.js'
import { descriptorOf, withSharedBuffer, writeAtOnce } from './handles.js'
import type { FromThread, News, Start, ToThread } from './messages.js'
import { Relays } from './relays.js'
import { listenOnSameSocket } from './same-socket.js'
import { warmUp } from './warm-up.js'

/** The rest of the start goes first. */
const WARM_UP_AFTER_MS = 500

const main = parentPort as MessagePort
const post = (message: FromThread): void => main.postMessage(message)
const warn = (fields: object, message: string): void => post({ type: 'warning', fields, message })

async function run(start: Start): Promise<void> {
  const { news, newsCount, where } = start
  let { config } = start
  let heard = 0

  function hear(message: News): void {
    if (message.type === 'config') config = message.config
    else lookup.hear(message)
  }

  function catchUp(): void {
    if (Atomics.load(newsCount, 0) === heard) return
    heard = Atomics.load(newsCount, 0)
    for (let next; (next = receiveMessageOnPort(news));) hear(next.message as News)
  }

  const lookup = new ThreadLookup(start.index, config.memory.keptSlots, catchUp, (context) => post({ type: 'context', ...context }))
  const find: ShortFind = (multihash, scope) => lookup.find(multihash, audienceOf(scope, config.find.publicAddressesOnly))
  const metrics = new RequestMetrics()
  const gate = new Gate(new Limiter(() => config, { warn }, metrics.refused.bind(metrics), new Allowances(start.allowances)))
  const spread = { count: start.connections, threads: config.find.threads, onCrowded: () => post({ type: 'crowded' }) }
  const connections = new Connections(() => config.http, false, spread)
  const relays = new Relays(post, connections, gate)
  const answer = gate.express(expressLookups(find, () => config, metrics))
  const lane = new ExpressLane((request, socket) => (catchUp(), answer(request, socket)), relays, writeAtOnce)
  const server = createServer({ pauseOnConnect: true, noDelay: true }, (accepted) => {
    const socket = withSharedBuffer(accepted)
    catchUp()
    connections.admit(socket)
    lane.enter(socket)
  })

  news.on('message', hear)
  main.on('message', (message: Exclude<ToThread, Start>) => {
    if (message.type === 'crowded') return connections.trim()
    if (message.type !== 'stop') return relays.hear(message)
    server.close()
    void connections.drain(() => lane.closeIdle(), connections.allClosed()).then(() => post({ type: 'stopped' }))
  })
  const listening = once(server, 'listening')
  if ('fd' in where) await listenOnSameSocket(where.fd, (other) => server.listen(other, 4096))
  else server.listen(where)
  await listening
  server.on('error', (error) => warn({ server: 'finder', error: error.message }, 'cannot accept a connection'))
  setInterval(() => connections.dropIdle(), SWEEP_MS)
  post({ type: 'listening', address: server.address() as AddressInfo, fd: descriptorOf(server), counts: metrics.shared })
  await sleep(WARM_UP_AFTER_MS)
  await warmUp(
    expressLookups(find, () => config, new RequestMetrics()),
    await lookup.sample()
  )
}

main.once('message', (start: Start) => {
  run(start).catch((error: unknown) => post({ type: 'failed', code: codeOf(error), message: messageOf(error) }))
})
