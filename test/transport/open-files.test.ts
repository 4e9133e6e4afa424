import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { files, HEAD, publisher, serve } from './fixtures.js'

const source = (path) => JSON.stringify(new URL(`../../src/${path}`, import.meta.url).href)

/** Runs `code` in a process that may open 128 files, and gives what it prints. */
async function withFewFiles(port, code) {
  const script = `
    import { openSync } from 'node:fs'
    import { createHttpTransport } from ${source('transport/http/http-transport.js')}
    const limits = { blockSize: 1000, redirects: 0, bytesInFlight: 1e6, stallTimeout: 2000, minRate: 0 }
    const transport = createHttpTransport({ limits: () => limits, isGenuine: async () => true })
    const head = (n) => transport
      .head({ publisher: '${publisher}', address: '/ip4/127.0.' + (n >> 7) + '.' + (1 + n % 128) + '/tcp/${port}/http', scope: 'loopback' }, new AbortController().signal)
      .then(() => 'served', (error) => error.code)
    ${code}`
  const args = ['-c', 'ulimit -n 128 && exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', script]
  return (await promisify(execFile)('sh', args)).stdout.trim()
}

const skip = process.platform !== 'linux' && 'only Linux tells the limit, and answers at all of 127.0.0.0/8'

test('more publishers than open files take turns, and the wait is not held against them', { skip }, async (t) => {
  const heads = files({ '/ipni/v1/ad/head': HEAD })
  let [asking, most] = [0, 0]
  const slowly = (request, response) => {
    most = Math.max(most, ++asking)
    setTimeout(() => (asking--, heads(request, response)), 200)
  }
  const { port } = await serve(t, slowly, '0.0.0.0')
  const code = `
    const results = await Promise.all(Array.from({ length: 400 }, (_, n) => head(n)))
    for (let n = 400; n < 403; n++) results.push(await head(n))
    for (let n = 0; n < 60; n++) openSync('/dev/null')
    console.log([...new Set(results)].join())`
  assert.equal(await withFewFiles(port, code), 'served')
  assert.ok(most <= 32, String(most))
})

test('our own lack of files has a code of its own', { skip }, async (t) => {
  const { port } = await serve(t, files({}), '0.0.0.0')
  const code = `process.stdout; try { for (;;) openSync('/dev/null') } catch {}; console.log(await head(0))`
  assert.equal(await withFewFiles(port, code), 'ERR_SHORTAGE')
})
