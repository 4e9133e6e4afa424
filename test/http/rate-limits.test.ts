import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { connect } from 'node:net'
import { text as readText } from 'node:stream/consumers'
import { describe, test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { Limiter } from '../../src/http/rate-limits/limiter.js'
import { silentLogger } from '../../src/log.js'
import { HTTP, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { without } from '../support/tools.js'
import { HTTPS, issue, openHttp2 } from '../tls/support.js'
import { ask, base64, cidOf, metric } from './ask.js'
import { record, startBareServers } from './bare-servers.js'

const LOOKUP = `/cid/${cidOf(multihashes('rates', 1)[0])}`
/** So slow that no token comes back during a test: `count` requests pass, and no more. */
const only = (count) => count / 1000
const SLOW = { burst: '1000s', exemptLoopback: false }

describe('the limiter', () => {
  async function limiter(rates, logger = silentLogger) {
    const config = await loadConfig({ overrides: { rates: { lookups: 1, burst: '3s', ...rates } } })
    const limits = new Limiter(
      () => config,
      logger,
      () => {}
    )
    /** Headers are given as text for the express lane, and as node:http has them; both must name one client. */
    function admit(address, headers = {}, now = 0) {
      const lines = Object.entries(headers).map(([name, value]) => `${name.toUpperCase()}: ${String(value)}\r\n`)
      const client = limits.clientOf(address, headers)
      assert.deepEqual(limits.clientOf(address, `GET / HTTP/1.1\r\nHost: h\r\n${lines.join('')}\r\n`), client)
      return client && limits.admit(client, 'lookups', now)
    }
    /** How many of twenty requests pass. */
    const passing = (sender) => Array.from({ length: 20 }, (_, index) => admit(...sender(index))).filter((refusal) => !refusal).length
    return { limits, admit, passing }
  }
  const via = (proxy, header) => [proxy, { 'x-forwarded-for': header }]

  test('allows a burst, then the rate, and names the wait', async () => {
    const { admit } = await limiter({ lookups: 0.1, burst: '30s' })
    const waits = [0, 0, 0, 0, 2500, 9999, 10_000, 10_000, 1e6, 1e6, 1e6, 1e6].map((now) => admit('192.0.2.1', {}, now)?.retryAfter ?? 0)
    assert.deepEqual(waits, [0, 0, 0, 10, 8, 1, 0, 10, 0, 0, 0, 10])
  })

  for (const [name, rates, sender, wanted] of [
    ['each IPv4 address is a client', {}, (index) => [`192.0.2.${index % 2}`], 6],
    ['an IPv4 address is one client on either kind of socket', {}, (index) => [`${index % 2 ? '::ffff:' : ''}192.0.2.1`], 3],
    ['IPv4 clients of an IPv6 socket are not one /64', {}, (index) => [`::ffff:192.0.2.${index}`], 20],
    ['an IPv6 /64 is one client', {}, (index) => [`2001:db8::${index % 2 ? '' : '1:0:0:'}${index}`], 3],
    ['the next /64 is another', {}, (index) => [`2001:db8:0:${index % 2}::1`], 6],
    ['a private address is a client', {}, () => ['10.0.0.1'], 3],
    ['loopback is exempt', {}, (index) => [['127.0.0.1', '127.0.0.9', '::1', '::ffff:127.0.0.1'][index % 4]], 20],
    ['so is what is listed', { exempt: ['192.0.2.0/24', '2001:db8::1'] }, (index) => [index % 2 ? '192.0.2.9' : '2001:db8::1'], 20],
    ['zero is no limit', { lookups: 0 }, () => ['192.0.2.1'], 20],
    ['a rate under one for each burst lets one through', { lookups: 0.01 }, () => ['192.0.2.1'], 1],
    ["a named proxy's clients are apart", { proxies: ['10.0.0.0/8'] }, (index) => via('10.0.0.1', `192.0.2.${index % 2}`), 6],
    ['a named proxy may be on loopback', { proxies: ['127.0.0.1'] }, () => via('127.0.0.1', '192.0.2.1'), 3],
    ['what its client wrote counts for nothing', { proxies: ['10.0.0.1'] }, (index) => via('10.0.0.1', `127.0.0.${index}, 192.0.2.1`), 3],
    ['named proxies may stand in a row', { proxies: ['10.0.0.0/8'] }, (index) => via('10.0.0.1', `192.0.2.1:${index},10.0.1.${index}`), 3],
    ['requests for which it names nobody are not one client', { proxies: ['10.0.0.1'] }, () => via('10.0.0.1', 'unknown'), 20],
    [
      'only the configured header is believed',
      { proxies: ['10.0.0.1'], proxyHeader: 'Forwarded' },
      (index) => [
        '10.0.0.1',
        { forwarded: `for=127.0.0.1, proto=https;For="[2001:DB8::${index}]:80"`, 'x-forwarded-for': `192.0.2.${index}` }
      ],
      3
    ],
    ['an unnamed proxy on loopback is exempt', {}, () => via('127.0.0.1', '192.0.2.1'), 20],
    ["an unnamed private proxy's clients are not one", {}, (index) => via('10.0.0.1', `192.0.2.${index}`), 20],
    ['but each of them has its limit', {}, (index) => via('10.0.0.1', `2001:db8::${index}`), 3],
    ['a header from a public address at most doubles its limit', {}, (index) => via('192.0.2.1', `198.51.100.${index}`), 5],
    ['and gains no exemption', {}, () => via('192.0.2.1', '127.0.0.1'), 3]
  ]) {
    test(name as string, async () => assert.equal((await limiter(rates)).passing(sender), wanted))
  }

  test('a flood through an unnamed public proxy leaves its other clients, and the address that it names, alone', async () => {
    const warnings = []
    const { admit, passing } = await limiter({}, { ...silentLogger, warn: (_, message) => warnings.push(message) })
    assert.equal(
      passing(() => via('192.0.2.1', '198.51.100.1')),
      3
    )
    assert.deepEqual([admit(...via('192.0.2.1', '198.51.100.2')), admit('198.51.100.1')], [undefined, undefined])
    assert.equal(warnings.filter((warning) => warning.includes('rates.proxies')).length, 1)
  })

  test('refuses at once, until a client has ignored a thousand refusals', async () => {
    const { admit } = await limiter({})
    const holds = Array.from({ length: 1100 }, () => admit('192.0.2.1')?.hold).slice(3)
    assert.equal(holds.findIndex(Boolean), 1000)
    assert.ok(holds.slice(1000).every((hold) => hold > 0 && hold <= 1000))
  })

  test('keeps a flooding client in mind, and its memory bounded, among more addresses than it remembers', () => {
    const script = `
      const { Limiter } = await import(${JSON.stringify(import.meta.resolve('../../src/http/rate-limits/limiter.js'))})
      const rates = { lookups: 1, burst: 1000, proxies: ['10.0.0.1'], proxyHeader: 'x-forwarded-for', exempt: [] }
      const limiter = new Limiter(() => ({ rates }), { warn() {} }, () => {})
      const admit = (address) => limiter.admit(limiter.clientOf('10.0.0.1', '\\nx-forwarded-for: ' + 'x'.repeat(500) + ',' + address), 'lookups', 0)
      const addressOf = (index) => '2001:db8:' + (index >> 12).toString(16) + ':' + (index & 4095).toString(16) + '::1'
      let [passed, remembered] = [0, 0]
      for (let index = 0; index < 150000; index++) {
        admit(addressOf(index))
        if (index % 1000 === 0 && !admit('192.0.2.1')) passed++
      }
      // Which addresses are forgotten depends on the table's secret seeds.
      for (let index = 149999; index >= 0; index--) if (admit(addressOf(index))) remembered++
      console.log(JSON.stringify({ passed, remembered }))`
    const { passed, remembered } = JSON.parse(
      execFileSync(process.execPath, ['--max-old-space-size=64', '--input-type=module', '-e', script], { encoding: 'utf8' })
    )
    assert.equal(passed, 1)
    assert.ok(remembered > 100_000 && remembered <= 2 ** 17, `${remembered} are remembered`)
  })

  test('bad settings are refused by name', async () => {
    for (const rates of [{ proxies: ['10.0.0.0/33'] }, { exempt: ['proxy.example'] }, { lookups: -1 }, { proxyHeader: 'X-Real-IP:' }])
      await assert.rejects(loadConfig({ overrides: { rates } }), new RegExp(`rates\\.${Object.keys(rates)[0]}.* must be`))
  })
})

describe('the servers', () => {
  /** A client with a loopback address of its own, and one connection to each server. */
  function clientAt(t, localAddress) {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 })
    t.after(() => agent.destroy())
    return async (url, { method = 'GET', headers, body } = {}) => {
      const [response] = await once(request(url, { agent, localAddress, method, headers }).end(body), 'response')
      return { status: response.statusCode, headers: response.headers, text: await readText(response) }
    }
  }
  async function statuses(count, send) {
    const seen = []
    while (seen.length < count) seen.push((await send()).status)
    return seen
  }
  const linuxOnly = { skip: process.platform !== 'linux' && 'only Linux has all of 127.0.0.0/8' }

  test('count a lookup once, on the express lane or off it, and refuse alike on both', linuxOnly, async (t) => {
    let found = []
    const { addresses } = await startBareServers(t, {
      finder: { find: async () => found },
      config: { rates: { ...SLOW, lookups: only(6) } }
    })
    const [flooder, other] = [clientAt(t, '127.0.0.2'), clientAt(t, '127.0.0.3')]
    const url = addresses.finder + LOOKUP
    const admitted = [await flooder(url), await flooder(`${url}?limit=1`), await flooder(`${addresses.finder}/cid/bad`)]
    found = Array(200).fill(record('provider', HTTP))
    admitted.push(
      await flooder(url),
      await flooder(url.replace('cid', 'routing/v1/providers')),
      await flooder(`${addresses.ingest}/health`)
    )
    assert.deepEqual(
      admitted.map(({ status }) => status),
      [404, 404, 400, 200, 200, 200]
    )

    const refusals = [await flooder(url), await flooder(url, { headers: { 'content-length': '0' } })]
    for (const { headers } of refusals) {
      assert.ok(headers['retry-after'] > 100 && headers['retry-after'] <= 167)
      headers['retry-after'] = headers.date = ''
    }
    assert.deepEqual(refusals[0], refusals[1])
    assert.deepEqual(
      [refusals[0].status, refusals[0].text],
      [429, 'too many requests from this client: rates.lookups allows 0.006 a second\n']
    )
    assert.equal((await other(url)).status, 200)
    assert.equal(metric((await flooder(`${addresses.admin}/metrics`)).text, 'ipnid_http_limited_total{limit="lookups"}'), 2)
  })

  test('keep the three limits apart, and follow a reload', async (t) => {
    const node = await startNode(t, { rates: { ...SLOW, announces: only(2), heavy: only(3), lookups: only(2) } })
    const { finder, ingest } = node.addresses
    assert.deepEqual(await statuses(3, () => ask(`${ingest}/announce`, { body: '{}' })), [400, 400, 429])
    for (const path of ['/ingest/announce/', '/register?x'])
      assert.match((await ask(ingest + path, { body: '{}' })).text, /rates.announces/)
    assert.deepEqual(await statuses(4, () => ask(`${finder}/providers`)), [200, 200, 200, 429])
    assert.match((await ask(`${ingest}/sync/status`)).text, /rates.heavy/)
    for (const url of [`${finder}/multihash`, `${ingest}/sync/status/ad`]) assert.match((await ask(url, { json: {} })).text, /rates.heavy/)
    assert.deepEqual(await statuses(3, () => ask(finder + LOOKUP)), [404, 404, 429])
    await node.reload({ rates: { exemptLoopback: true } })
    assert.deepEqual(await statuses(3, () => ask(finder + LOOKUP)), [404, 404, 404])
  })

  test("count a batch's multihashes as lookups", async (t) => {
    const { addresses } = await startBareServers(t, { config: { rates: { ...SLOW, lookups: only(100) } } })
    const batch = () => ask(`${addresses.finder}/multihash`, { json: { Multihashes: multihashes('batch', 60).map(base64) } })
    assert.deepEqual(await statuses(3, batch), [404, 404, 429])
    assert.equal((await ask(addresses.finder + LOOKUP)).status, 429)
  })

  test('count new connections, one with TLS as ten, and none that a proxy makes', { skip: without('openssl') }, async (t) => {
    const config = { rates: { ...SLOW, connections: only(12) }, listen: { ingest: HTTPS }, tls: issue().files }
    const { finder, ingest } = (await startBareServers(t, { config })).addresses
    const [http2, lasting] = [openHttp2(t, ingest), clientAt(t, '127.0.0.1')]
    assert.deepEqual(await statuses(3, () => http2.ask('/health')), [200, 200, 200])
    assert.deepEqual(await statuses(3, () => lasting(finder + LOOKUP)), [404, 404, 404])
    assert.deepEqual(await statuses(2, () => clientAt(t, '127.0.0.1')(finder + LOOKUP)), [404, 429])
    assert.match((await ask(finder + LOOKUP)).text, /rates.connections/)
    assert.equal((await lasting(finder + LOOKUP)).status, 404)
    const proxied = await statuses(14, () => ask(finder + LOOKUP, { headers: { 'x-real-ip': '192.0.2.1' } }))
    assert.ok(proxied.every((status) => status === 404))
  })

  test('tell the clients of a named proxy apart, over HTTP/2 too', { skip: without('openssl') }, async (t) => {
    const rates = { burst: '1000s', lookups: only(2), proxies: ['127.0.0.1'] }
    const { addresses } = await startBareServers(t, { config: { rates, listen: { finder: HTTPS }, tls: issue().files } })
    const http2 = openHttp2(t, addresses.finder)
    for (const client of ['192.0.2.1', '192.0.2.2'])
      assert.deepEqual(await statuses(3, () => http2.ask(LOOKUP, { headers: { 'x-forwarded-for': client } })), [404, 404, 429])
  })

  test('close the connection of a client that pipelines past its refusals, and still answer one that waits', async (t) => {
    const { addresses } = await startBareServers(t, { config: { rates: { ...SLOW, lookups: only(1) } } })
    const socket = connect(Number(new URL(addresses.finder).port), '127.0.0.1').on('error', () => {})
    socket.resume().write(`GET ${LOOKUP} HTTP/1.1\r\nHost: h\r\n\r\n`.repeat(20_000))
    await new Promise((resolve) => socket.on('close', resolve))
    const answers = await Promise.all(Array.from({ length: 60 }, () => clientAt(t, '127.0.0.1')(addresses.finder + LOOKUP)))
    assert.ok(answers.every(({ status }) => status === 429))
  })
})
