/**
 * One client's lookups while another floods, with the default rate limits and with none. Needs Linux and wrk.
 *
 *   node dist/test/bench/flood.js [seconds for each of three rounds]
 */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Limiter } from '../../src/http/rate-limits/limiter.js'
import { loadConfig } from '../../src/config/load.js'
import { silentLogger } from '../../src/log.js'
import { base64, cidOf } from '../http/ask.js'
import { createChain, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { withScope } from './scope.js'

const ROUNDS = 3
const seconds = Number(process.argv[2] ?? 3)
const keys = multihashes('flood', 100_000)
const paths = keys.map((key) => `/cid/${cidOf(key)}`)
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

function script(text) {
  const file = join(scratch(), 'flood.lua')
  writeFileSync(file, text)
  return ['-s', file]
}
const lookups = script(`local paths, at = {"${paths.slice(0, 20_000).join('","')}"}, 0
function request() at = at % #paths + 1; return wrk.format("GET", paths[at]) end`)
const batches = script(`wrk.method = "POST"; wrk.path = "/multihash"
wrk.body = '${JSON.stringify({ Multihashes: keys.slice(0, 100).map(base64) })}'`)
const FLOODS = {
  'Lookups on 64 connections': ['-c64', ...lookups],
  'Lookups, a new connection for each': ['-c64', '-H', 'Connection: close', ...lookups],
  'Batches of 100': ['-c64', ...batches]
}

/** The p99, in milliseconds, of lookups from 127.0.0.2. Each follows the last answer by a millisecond. */
async function p99(url) {
  const socket = connect({ host: '127.0.0.1', port: Number(new URL(url).port), localAddress: '127.0.0.2', noDelay: true })
  await once(socket, 'connect')
  const times = []
  for (const end = performance.now() + seconds * 1000; performance.now() < end; await sleep(1)) {
    const start = performance.now()
    socket.write(`GET ${paths[Math.floor(Math.random() * paths.length)]} HTTP/1.1\r\nHost: bench\r\n\r\n`)
    const [answer] = await once(socket, 'data')
    times.push(performance.now() - start)
    assert.equal(answer.toString('latin1', 0, 12), 'HTTP/1.1 200')
  }
  socket.destroy()
  return times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)]
}

/** The same once the flood, from 127.0.0.1, has used up its burst and the refusals that come at once. */
async function p99During(daemon, flags, isLimited) {
  const refusals = async () => {
    const text = await (await fetch(`${daemon.addresses.admin}/metrics`)).text()
    return [...text.matchAll(/^ipnid_http_limited_total\S+ (\d+)/gm)].reduce((sum, [, count]) => sum + Number(count), 0)
  }
  const before = await refusals()
  const wrk = new Child('wrk', ['-t1', '-d600s', '--timeout', '60s', ...flags, daemon.addresses.finder])
  try {
    await sleep(1000)
    if (isLimited)
      await until(
        'the flood exceeds its limit, which it may not on a busy machine',
        () => sleep(200).then(async () => (await refusals()) - before > 1100),
        30_000
      )
    assert.ok(wrk.running, wrk.stderr)
    return await p99(daemon.addresses.finder)
  } finally {
    await wrk.kill()
  }
}

async function memoryForAMillion() {
  const config = await loadConfig({})
  const limiter = new Limiter(
    () => config,
    silentLogger,
    () => {}
  )
  const { setFlagsFromString } = await import('node:v8')
  setFlagsFromString('--expose-gc')
  const collect = (await import('node:vm')).runInNewContext('gc')
  const used = () => (collect(), process.memoryUsage().heapUsed)
  const before = used()
  for (let index = 0; index < 1e6; index++)
    limiter.admit(limiter.clientOf(`2001:db8:${(index >> 12).toString(16)}:${(index & 4095).toString(16)}::1`, {}), 'lookups')
  const bytes = used() - before
  assert.ok(limiter.clientOf('192.0.2.1', {}))
  return bytes
}

await withScope(async (t) => {
  const chain = await createChain()
  const advertisement = await chain.add('flood', keys)
  const daemon = await startDaemon(t)
  await (await startPublisher(t, chain)).announce(daemon)
  await daemon.indexed(advertisement)
  const url = daemon.addresses.finder
  /** A reload also fills the buckets. The short burst only saves waiting for its end. */
  const limit = (exemptLoopback) => {
    writeFileSync(join(daemon.path, 'config.json'), JSON.stringify({ ...daemon.config, rates: { exemptLoopback, burst: '1s' } }))
    return daemon.admin('POST', '/reloadconfig')
  }
  await p99During(daemon, FLOODS['Lookups on 64 connections'], false)

  console.log('| Flood | Usual p99 | With the limits | Ratio | Without | Ratio |\n|---|---|---|---|---|---|')
  for (const [name, flags] of Object.entries(FLOODS)) {
    const [usual, limited, unlimited] = [[], [], []]
    for (let round = 0; round < ROUNDS; round++) {
      await limit(false)
      usual.push(await p99(url))
      limited.push(await p99During(daemon, flags, true))
      await limit(true)
      unlimited.push(await p99During(daemon, flags, false))
    }
    const cells = (times) => `${median(times).toFixed(2)} ms | ${(median(times) / median(usual)).toFixed(1)}`
    console.log(`| ${name} | ${median(usual).toFixed(2)} ms | ${cells(limited)} | ${cells(unlimited)} |`)
  }
})
console.log(`\nAfter a million addresses the limiter holds ${((await memoryForAMillion()) / 2 ** 20).toFixed(0)} MiB.`)
