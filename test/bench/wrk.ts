/** Lookup load from wrk: one thread, requests made ready beforehand, no response parsed in Lua. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'

const SCRIPT = `
local requests, at = {}, 0
function init(args)
  for key in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format("GET", args[2] .. key .. args[3])
  end
  print("keys read")
  io.stdout:flush()
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests":%d,"micros":%d,"refused":%d,"broken":%d,"p99":%d}', summary.requests, summary.duration,
    errors.status, errors.connect + errors.read + errors.write + errors.timeout, latency:percentile(99)))
end
`

const ROUTING = { spelling: 'cid', path: '/routing/v1/providers/' }

/** The requests that are measured. Those of Kubo and of Helia in a browser have the filters and headers that these send by default. */
export const REQUESTS = {
  hits: { spelling: 'multihash', path: '/multihash/', query: '', headers: { Accept: 'application/json' } },
  routing: { ...ROUTING, query: '', headers: { Accept: 'application/json' } },
  kubo: {
    ...ROUTING,
    query: '?filter-protocols=transport-bitswap%2Ctransport-ipfs-gateway-http%2Cunknown',
    headers: { 'User-Agent': 'kubo', Accept: 'application/x-ndjson,application/json', 'Accept-Encoding': 'gzip' }
  },
  helia: {
    ...ROUTING,
    query:
      '?filter-addrs=https%2Cwebtransport%2Cwebrtc%2Cwebrtc-direct%2Cwss%2Ctls' +
      '&filter-protocols=unknown%2Ctransport-bitswap%2Ctransport-ipfs-gateway-http',
    headers: {
      Connection: 'keep-alive',
      'User-Agent': 'Mozilla/5.0',
      Accept: 'application/x-ndjson, application/json;q=0.8',
      Origin: 'https://app.invalid',
      'Accept-Encoding': 'gzip, deflate, br'
    }
  }
}

/**
 * Asks for the lines of the file `keys` in turn, and resolves to `{ requests, rate, p99 }`, the last in milliseconds. Each key must be
 * `found`, or none. `stopWhen` may end it early.
 */
export async function hammer(url, keys, { request = REQUESTS.hits, found = true, connections = 32, seconds, stopWhen }) {
  const script = join(scratch(), 'lookups.lua')
  writeFileSync(script, SCRIPT)
  const headers = Object.entries(request.headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`])
  const flags = ['-t1', `-c${connections}`, `-d${Math.ceil(seconds)}s`, '--timeout', '60s', '-s', script, ...headers]
  const wrk = new Child('wrk', [...flags, url, '--', keys, request.path, request.query])
  await wrk.prints('keys read')
  const watch = stopWhen && setInterval(() => stopWhen() && wrk.kill('SIGINT'), 100)
  const { code } = await wrk.exited
  clearInterval(watch)
  if (code !== 0) throw new Error(`wrk failed: ${wrk.stderr}${wrk.stdout}`)
  const { requests, micros, refused, broken, p99 } = JSON.parse(wrk.stdout.trim().split('\n').at(-1))
  const wrong = found ? refused : requests - refused
  if (requests === 0 || wrong > 0 || broken > 0)
    throw new Error(`of ${requests} lookups, ${wrong} had the wrong status and ${broken} broke`)
  return { requests, rate: requests / (micros / 1e6), p99: p99 / 1000 }
}

/** A file of keys for `hammer`. */
export function keyFile(keys) {
  const file = join(scratch(), 'keys')
  writeFileSync(file, keys.join('\n'))
  return file
}
