/** Lookup load from wrk: one thread, requests made ready beforehand, no response parsed in Lua. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { base58 } from '../support/client.js'
import { scratch } from '../support/paths.js'
import { Child } from '../support/process.js'

const SCRIPT = `
local requests, at = {}, 0
function init(args)
  for key in io.lines(args[1]) do
    requests[#requests + 1] = wrk.format("GET", "/multihash/" .. key, { Accept = "application/json" })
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

/** Makes keys ready for `hammer`. `found` says whether each must be found, or none. */
export function keyFile(multihashes, found) {
  const folder = scratch()
  const keys = { script: join(folder, 'lookups.lua'), file: join(folder, 'keys'), found }
  writeFileSync(keys.script, SCRIPT)
  writeFileSync(keys.file, multihashes.map((multihash) => `${base58(multihash)}\n`).join(''))
  return keys
}

/** Resolves to `{ rate, p99 }`, in requests a second and milliseconds. `onStart` is awaited as the load begins, and `stopWhen` may end it early. */
export async function hammer(url, keys, { connections, seconds, onStart, stopWhen }) {
  const wrk = new Child('wrk', ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '60s', '-s', keys.script, url, '--', keys.file])
  await wrk.prints('keys read')
  await onStart?.()
  const watch = stopWhen && setInterval(() => stopWhen() && wrk.kill('SIGINT'), 100)
  const { code } = await wrk.exited
  clearInterval(watch)
  if (code !== 0) throw new Error(`wrk failed: ${wrk.stderr}${wrk.stdout}`)
  const { requests, micros, refused, broken, p99 } = JSON.parse(wrk.stdout.trim().split('\n').at(-1))
  const wrong = keys.found ? refused : requests - refused
  if (requests === 0 || wrong > 0 || broken > 0)
    throw new Error(`of ${requests} lookups, ${wrong} had the wrong status and ${broken} broke`)
  return { rate: requests / (micros / 1e6), p99: p99 / 1000 }
}
