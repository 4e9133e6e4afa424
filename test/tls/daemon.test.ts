import assert from 'node:assert/strict'
import { once } from 'node:events'
import { constants } from 'node:http2'
import { Agent } from 'node:https'
import { connect } from 'node:net'
import { describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { ipnid, output, refuses } from '../cmd/run.js'
import { ask, base64, cidOf, metric } from '../http/ask.js'
import { record, startBareServers } from '../http/bare-servers.js'
import { fileOf } from '../publisher/support.js'
import { HTTP, multihashes } from '../support/chain.js'
import { startDaemon } from '../support/daemon.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { askHttp1, authorityFile, HTTPS, issue, openHttp2 } from './support.js'

const [multihash] = multihashes('tls', 1)
const LOOKUP = `/cid/${cidOf(multihash)}`
const records = (count) =>
  Array.from({ length: count }, (_, index) => record(`provider ${index}`, HTTP, ['/dns4/example.org/tcp/443/https']))
const closed = (stream) => new Promise((resolve) => stream.on('error', () => {}).on('close', resolve))

async function serve(t, { http, listen = { finder: HTTPS }, names, ...services } = {}) {
  const servers = await startBareServers(t, { ...services, config: { listen, tls: issue(names).files, http } })
  const connections = async () => metric((await ask(`${servers.addresses.admin}/metrics`)).text, 'ipnid_http_connections{server="finder"}')
  return { ...servers, url: servers.addresses.finder, connections }
}

describe('an indexer with TLS', { skip: without('openssl') }, () => {
  test('answers over HTTP/2 and HTTP/1.1 as it does without', async (t) => {
    let found
    const finder = { find: async () => found }
    const plain = (await startBareServers(t, { finder })).addresses.finder
    const { url } = await serve(t, { finder, listen: { finder: '/ip4/127.0.0.1/tcp/0/tls/http' } })
    const http2 = openHttp2(t, url)
    const agent = new Agent({ keepAlive: true })
    t.after(() => agent.destroy())
    const batch = { method: 'POST', body: JSON.stringify({ Multihashes: [base64(multihash)] }) }
    const gist = ({ status, headers, body, text = body.toString() }) => [status, headers['content-type'], headers['cache-control'], text]
    for (found of [records(2), [], records(5000)]) {
      for (const [path, options] of [
        [LOOKUP],
        [LOOKUP, { method: 'HEAD' }],
        [LOOKUP, { method: 'OPTIONS' }],
        [LOOKUP, { headers: { accept: 'application/x-ndjson' } }],
        [`/routing/v1/providers/${cidOf(multihash)}`],
        ['/multihash', batch],
        ['/multihash', { method: 'POST', body: '{' }],
        ['/cid/nonsense']
      ]) {
        const wanted = gist(await ask(plain + path, options))
        assert.deepEqual(gist(await http2.ask(path, options)), wanted)
        assert.deepEqual(gist(await askHttp1(url + path, { ...options, agent })), wanted)
      }
    }
  })

  test('tells a client of plain HTTP what the port speaks', async (t) => {
    const { status, text } = await ask(`${(await serve(t)).url.replace('https', 'http')}/health`)
    assert.deepEqual([status, text], [400, 'this port speaks HTTPS: use https://\n'])
  })

  test('forgets connections that end, and ends those that stall before or in the handshake', async (t) => {
    const { url, connections } = await serve(t, { http: { requestTimeout: '1500ms' } })
    const { session, ask: askHttp2 } = openHttp2(t, url)
    await askHttp2('/health')
    await askHttp1(`${url}/health`)
    const stalled = ['', '\x16\x03\x01'].map((bytes) => {
      const socket = connect(Number(new URL(url).port), '127.0.0.1')
      socket.write(bytes)
      return closed(socket.resume())
    })
    await Promise.all(stalled)
    await until('only HTTP/2 is left', async () => (await connections()) === 1)
    session.destroy()
    await until('none is left', async () => (await connections()) === 0)
  })

  test('resets an HTTP/2 stream that stalls either way, though its connection is lively', async (t) => {
    const { url } = await serve(t, { http: { requestTimeout: '1s', idleTimeout: '1500ms' }, finder: { find: async () => records(5000) } })
    const { session, ask: askHttp2 } = openHttp2(t, url)
    const unsent = session.request({ ':path': '/multihash', ':method': 'POST' }).resume()
    const unread = session.request({ ':path': LOOKUP })
    for (const stream of [unsent, unread]) stream.on('error', () => {})
    await until('both are reset', async () => (await askHttp2('/health')).status === 200 && unsent.closed && unread.closed)
    assert.deepEqual([unsent.rstCode, unread.rstCode], [constants.NGHTTP2_CANCEL, constants.NGHTTP2_INTERNAL_ERROR])
  })

  test('lets a long admin command outlast the idle timeout, under the name in the certificate', async (t) => {
    const { addresses, localAddresses } = await serve(t, {
      listen: { admin: HTTPS },
      names: 'DNS:*.example.org,DNS:indexer.test',
      http: { idleTimeout: '1s' },
      admin: { compact: () => sleep(2500) }
    })
    assert.equal(addresses.admin, localAddresses.admin.replace('127.0.0.1', 'indexer.test'))
    const http2 = openHttp2(t, localAddresses.admin, { servername: 'indexer.test' })
    const as = (host) => ({ method: 'POST', headers: { ':authority': host } })
    const answers = await Promise.all([
      http2.ask('/compact', as('indexer.test')),
      http2.ask('/compact', as('other.test')),
      askHttp1(`${localAddresses.admin}/compact`, { method: 'POST', headers: { host: 'indexer.test' } })
    ])
    assert.deepEqual(
      answers.map(({ status }) => status),
      [200, 403, 200]
    )
  })

  test('finishes an HTTP/2 request as it closes', async (t) => {
    let answer
    const servers = await serve(t, { finder: { find: () => new Promise((resolve) => (answer = resolve)) } })
    const { session, ask: askHttp2 } = openHttp2(t, servers.url)
    const asked = askHttp2(LOOKUP)
    await until('the lookup is at work', () => answer)
    const closing = servers.close()
    await once(session, 'goaway')
    answer(records(1))
    assert.equal((await asked).status, 200)
    await closing
  })

  test('takes a file from "ipnid publish", and the commands find it', async (t) => {
    const flags = ({ files }) => ['--tls-cert', files.certFile, '--tls-key', files.keyFile]
    const env = { NODE_EXTRA_CA_CERTS: authorityFile() }
    const listen = { finder: HTTPS, ingest: HTTPS, admin: HTTPS }
    const daemon = await startDaemon(t, { listen }, { args: flags(issue('DNS:localhost')), env })
    assert.match(daemon.addresses.finder, /^https:\/\/localhost:\d+$/)
    const publish = [bin, 'publish', fileOf('over TLS'), '--announce', daemon.addresses.ingest, ...flags(issue())]
    const publisher = new Child(process.execPath, publish, { env: { ...env, IPNID_PATH: scratch() } })
    t.after(() => publisher.kill())
    await publisher.prints('Indexed by')
    const [, root] = /Root CID: (\w+)/.exec(publisher.stdout)

    const named = ['find', root, '--indexer', daemon.addresses.finder]
    assert.match(await output({ path: daemon.path }, 'find', root), /\/ip4\/127\.0\.0\.1\/tcp\/\d+\/https/)
    assert.match(await output({ path: daemon.path }, 'admin', 'status'), new RegExp(daemon.id))
    assert.equal((await ipnid({ env }, ...named)).code, 0)
    await refuses(/NODE_EXTRA_CA_CERTS/, {}, ...named)
  })

  test('needs both files', async () => {
    await refuses(/listen\.finder .* needs a certificate and its key/, {}, 'daemon', '--listen-finder', HTTPS, '--tls-cert', 'cert.pem')
  })
})
