/** What `--listen-routing` asks of Kubo. */
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { kuboConfig } from '../../../src/publisher/sidecar/kubo-config.js'
import { scratch } from '../../support/paths.js'
import { until } from '../../support/wait.js'
import { newKubo, openSidecar } from '../sidecar/support.js'
import { cidsOf, MockKubo, multihashOf } from './mock-kubo.js'

const HERE = 'http://127.0.0.1:50617'
const routing = { expireAfter: 1000 }

/** Makes `kubo` the one that `ipfs` would find. */
function installRepo(t, kubo, more?) {
  const [before, folder] = [process.env.IPFS_PATH, scratch()]
  const API = `/ip4/127.0.0.1/tcp/${new URL(kubo.url).port}`
  writeFileSync(join(folder, 'config'), JSON.stringify({ Identity: { PeerID: kubo.id }, Addresses: { API }, ...more }))
  process.env.IPFS_PATH = folder
  t.after(() => (process.env.IPFS_PATH = before))
}

/** Kubo's `Routing` once a shell has run the lines. */
function pasted(lines) {
  const printed = execFileSync('sh', ['-c', `ipfs() { echo "$3=$4"; }\n${lines.join('\n')}`], { encoding: 'utf8', env: {} })
  const value = (name) => JSON.parse(new RegExp(`^Routing.${name}=(.*)$`, 'm').exec(printed)[1])
  return { Type: 'custom', Routers: value('Routers'), Methods: value('Methods') }
}

/** By method, what Kubo then asks. */
function asked(lines) {
  const { Routers, Methods } = pasted(lines)
  const leaves = ({ RouterName }) => {
    const { Routers: parts, Endpoint, PublicIPNetwork } = Routers[RouterName].Parameters
    return parts?.flatMap(leaves) ?? Endpoint ?? (PublicIPNetwork ? 'DHT' : 'LAN')
  }
  return Object.fromEntries(Object.entries(Methods).map(([method, router]) => [method, [leaves(router)].flat().join(' ')]))
}

for (const way of ['its folder', 'the option kubo']) {
  test(`nothing that is pinned expires, where Kubo is known from ${way}`, async (t) => {
    const provider = await newKubo()
    const [kubo, leaves, [cached, lost]] = [await MockKubo.start(t, provider.id), cidsOf('leaves', 3), cidsOf('other', 2)]
    const root = kubo.add('file', leaves)
    const broken = kubo.add('broken', [lost])
    kubo.missing.add(lost)
    if (way === 'its folder') installRepo(t, kubo)
    const warnings = []
    const logger = { debug() {}, info() {}, error() {}, warn: ({ reason }, message) => warnings.push(`${message}: ${reason}`) }
    const warns = (pattern) => until('it warns', () => warnings.some((warning) => pattern.test(warning)))
    const sidecar = await openSidecar(t, { routing, logger, ...(way !== 'its folder' && { kubo: { url: kubo.url } }) })
    await provider.provide(sidecar, [root, ...leaves, cached].map(multihashOf))
    await warns(/nothing expires.*in part: failed to fetch all nodes/)
    kubo.down()
    await warns(/nothing expires.*nothing listens there/)
    assert.equal(sidecar.total('expired'), 0)

    kubo.pins.delete(broken)
    await kubo.up()
    await sidecar.reaches('expired', 1)
    const { walked } = kubo
    await until('Kubo has been asked twice more', () => kubo.walked >= walked + 6)
    assert.deepEqual([sidecar.total('expired'), sidecar.routing.entries], [1, 4])
  })
}

test("another peer's Kubo on this machine is not asked, and lends no routers", async (t) => {
  const [provider, kubo] = [await newKubo(), await MockKubo.start(t)]
  installRepo(t, kubo)
  const sidecar = await openSidecar(t, { routing: { ...routing, providerIds: [provider.id] } })
  await provider.provide(sidecar, cidsOf('cached', 1).map(multihashOf))
  await sidecar.reaches('expired', 1)
  assert.deepEqual([kubo.calls.id, sidecar.routing.knowsKubo], [0, false])
})

test('the lines keep the routers that Kubo has, read from its RPC or its folder, or else its default one', async (t) => {
  const kubo = await MockKubo.start(t)
  const finders = ({ routing, routingUrl }) => asked(routing.kuboConfig)['find-providers'].replace(routingUrl, 'here')
  assert.equal(finders(await openSidecar(t)), 'here LAN https://cid.contact')
  installRepo(t, kubo, { Routing: { DelegatedRouters: ['auto', 'https://folder.example'] } })
  assert.equal(finders(await openSidecar(t)), 'here DHT LAN https://cid.contact https://folder.example')
  kubo.config.Routing.DelegatedRouters = ['https://rpc.example']
  assert.equal(finders(await openSidecar(t, { kubo: { url: kubo.url } })), 'here DHT LAN https://rpc.example')
})

test('each router keeps the methods that it had, and a Kubo gains none but the sidecar', () => {
  const DelegatedRouters = ['https://a.example/routing/v1/providers', "https://b.example/it's/"]
  const Ipns = { DelegatedPublishers: ['auto', 'https://a.example/routing/v1/ipns'] }
  assert.deepEqual(asked(kuboConfig(HERE, 'loopback', { Routing: { DelegatedRouters }, Ipns })), {
    provide: `${HERE} DHT LAN`,
    'find-providers': `${HERE} DHT LAN https://a.example https://b.example/it's`,
    'find-peers': `${HERE} DHT LAN https://b.example/it's`,
    'get-ipns': "DHT LAN https://b.example/it's",
    'put-ipns': 'DHT LAN https://a.example'
  })
  const finders = (Routing) => asked(kuboConfig(HERE, 'public', { Routing }))['find-providers']
  assert.equal(finders({ Type: 'none', DelegatedRouters }), HERE)
  assert.equal(finders({ Type: 'dhtclient', DelegatedRouters }), `${HERE} DHT LAN`)
  const accelerated = kuboConfig(HERE, 'public', { Routing: { AcceleratedDHTClient: true } })
  assert.equal(pasted(accelerated).Routers.dht.Parameters.AcceleratedDHTClient, true)
  assert.ok(accelerated.includes('ipfs config --json Routing.AcceleratedDHTClient false'))
})

test('custom routers stay, and lines that are pasted twice name the sidecar once', () => {
  const first = kuboConfig('http://127.0.0.1:1', 'public', { Routing: {} })
  assert.deepEqual(asked(kuboConfig(HERE, 'public', { Routing: pasted(first) })), asked(kuboConfig(HERE, 'public', { Routing: {} })))
  const Routers = { mine: { Type: 'http', Parameters: { Endpoint: 'https://mine.example' } } }
  const Methods = Object.fromEntries(Object.keys(asked(first)).map((method) => [method, { RouterName: 'mine' }]))
  const { provide, 'put-ipns': put } = asked(kuboConfig(HERE, 'public', { Routing: { Type: 'custom', Routers, Methods } }))
  assert.deepEqual([provide, put], [`${HERE} https://mine.example`, 'https://mine.example'])
})
