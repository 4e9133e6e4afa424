/** Nothing that a server or a peer says leads further in than it is itself, even where the operator has named it. */
import assert from 'node:assert/strict'
import dns from 'node:dns/promises'
import { describe, test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import { HttpClient } from '../../src/transport/http/client.js'
import { announceScope } from '../../src/transport/serve/forwarded.js'
import { fullAddress, startHost } from '../p2p/hosts.js'
import { LAN, OTHER_LAN, OTHER_PUBLIC, PUBLIC, withoutHosts } from '../support/hosts.js'
import { until } from '../support/wait.js'
import { files, HEAD, names, open, publisher, replace, serve, serveOverLibp2p } from './fixtures.js'

const LOOPBACK = '127.0.0.1'
const PATH = '/ipni/v1/ad/head'
const refused = { code: 'ERR_DIAL_REFUSED' }
const redirect = (location) => (_, response) => response.writeHead(302, { location }).end()
/** libp2p does not list a public address before a peer has confirmed it. */
const EVERYWHERE = '/ip4/0.0.0.0/tcp/0'
const inPublic = (address) => address.replace(/^\/ip4\/[^/]+/, `/ip4/${PUBLIC}`)
const serveHead = (t, host?) => serve(t, (_, response) => response.end(HEAD), host)

describe('scopes', { skip: withoutHosts }, () => {
  for (const [from, to, isFollowed] of [
    [PUBLIC, LOOPBACK, false],
    [PUBLIC, LAN, false],
    [LAN, LOOPBACK, false],
    [PUBLIC, OTHER_PUBLIC, true],
    [LAN, OTHER_LAN, true],
    [LOOPBACK, PUBLIC, true]
  ]) {
    test(`a redirect from ${from} to ${to} is ${isFollowed ? 'followed' : 'refused'}, from a publisher and from a mirror`, async (t) => {
      const inner = await serveHead(t, to)
      const outer = await serve(t, redirect(inner.url + PATH), from)
      const client = new HttpClient(outer.url, { redirects: 1 })
      for (const ask of [() => open(t).head(outer.endpoint), async () => (await client.request('/file')).body.text()]) {
        if (isFollowed) assert.equal(await ask(), HEAD)
        else await assert.rejects(ask(), refused)
      }
      assert.equal(inner.connections(), isFollowed ? 2 : 0)
    })
  }

  test('a redirect cannot come back in, nor does one over libp2p lead in', async (t) => {
    const inner = await serveHead(t)
    const outer = await serve(t, redirect(inner.url + PATH), PUBLIC)
    const first = await serve(t, redirect(outer.url + PATH))
    const peer = await serveOverLibp2p(t, EVERYWHERE, redirect(inner.url + PATH))
    const { head } = open(t, {}, await startHost(t))
    for (const endpoint of [first.endpoint, { ...peer.endpoint, address: inPublic(peer.endpoint.address) }])
      await assert.rejects(head(endpoint), refused)
    assert.equal(inner.connections(), 0)
  })

  test("a public name's records do not lead to this machine", async (t) => {
    const inner = await serveHead(t)
    const known = { 'turned.example': [PUBLIC], 'mixed.example': [LOOPBACK, PUBLIC] }
    names(t, known)
    replace(t, dns, 'resolveTxt', async () => [[`dnsaddr=/ip4/${LOOPBACK}/tcp/${inner.port}`]])
    const { head } = open(t, {}, await startHost(t))
    const at = (name) => head({ ...inner.endpoint, address: `/dns/${name}/tcp/${inner.port}/http` })
    for (const name of Object.keys(known)) await assert.rejects(at(name), { code: 'ERR_CONNECTION' })
    known['turned.example'] = [LOOPBACK]
    await assert.rejects(at('turned.example'), refused)
    await assert.rejects(head({ ...inner.endpoint, address: '/dnsaddr/list.example' }), refused)
    assert.equal(inner.connections(), 0)
  })

  test('the addresses that a public peer gives in identify do not lead in', async (t) => {
    const inner = await serveHead(t)
    const [host, peer] = [await startHost(t), await startHost(t, { listen: [EVERYWHERE] })]
    await host.dial(multiaddr(inPublic(fullAddress(peer))))
    await peer.stop()
    await until('the peer is gone', () => host.getConnections().length === 0)
    await host.peerStore.patch(peer.peerId, { multiaddrs: [multiaddr(`/ip4/${LOOPBACK}/tcp/${inner.port}`)] })
    await assert.rejects(open(t, {}, host).head({ publisher: peer.peerId.toString(), scope: 'loopback' }), refused)
    assert.equal(inner.connections(), 0)
  })

  test("only the protocol's paths are asked of a private or loopback address", async (t) => {
    const { head } = open(t)
    for (const host of [LOOPBACK, LAN]) {
      const service = await serve(t, files({}), host)
      for (const path of ['/stop?', '/stop#', '/stop;', '/stop%3F', '/stop\0', '/a/%2e%2e/stop']) {
        const address = `${service.endpoint.address}/http-path/${encodeURIComponent(path)}`
        await assert.rejects(head({ ...service.endpoint, address }), { ...refused, message: /not a path of the protocol/ }, path)
      }
      for (const path of ['/stop', '/stop?/head', '/stop#/head', '/head/../stop', '/stop;/head']) {
        const neighbour = await serve(t, redirect(service.url + path), host)
        await assert.rejects(head(neighbour.endpoint), refused, path)
      }
      assert.equal(service.connections(), 0)
    }
    const store = await serveHead(t, PUBLIC)
    assert.equal(await head((await serve(t, redirect(`${store.url}/any;thing?key=1`))).endpoint), HEAD)
  })

  test("the node's own ports are not dialed, by any spelling or protocol", async (t) => {
    const own = await serveHead(t, '0.0.0.0')
    const { head } = open(t, {}, await startHost(t), { ownPorts: () => [{ host: '0.0.0.0', port: own.port }] })
    const isOwn = { ...refused, message: /this indexer's own/ }
    for (const host of ['/ip4/127.0.0.2', '/ip4/0.0.0.0', '/dns/localhost', `/ip4/${PUBLIC}`, `/ip6/::ffff:${LAN}`])
      for (const rest of ['/http', '/ws', ''])
        await assert.rejects(head({ ...own.endpoint, address: `${host}/tcp/${own.port}${rest}` }), isOwn, host + rest)
    await assert.rejects(head((await serve(t, redirect(`http://${LOOPBACK}:${own.port}${PATH}`))).endpoint), isOwn)
    assert.equal(own.connections(), 0)
  })

  test('a failure has the scope of what it tells of, and not that of the announce', async (t) => {
    names(t, { 'inner.example': [LAN], 'outer.example': [PUBLIC] })
    const { head } = open(t)
    const scopeAt = (address, scope = 'loopback') => head({ publisher, address, scope }).catch((error) => error.scope)
    for (const [host, scope] of Object.entries({ [PUBLIC]: 'public', [LAN]: 'private', [LOOPBACK]: 'loopback' }))
      assert.equal(await scopeAt((await serve(t, files({}, 500), host)).endpoint.address), scope)
    const { port } = await serve(t, files({}, 500), LAN)
    assert.equal(await scopeAt(`/dns/inner.example/tcp/${port}/http`), 'private')
    assert.equal(await scopeAt(`/dns/inner.example/tcp/${port}/http`, 'public'), 'private')
    assert.equal(await scopeAt(`/dns/inner.example/tcp/${port}/https`), 'private')
    assert.equal(await scopeAt(`/dns/outer.example/tcp/${port}/http`), 'public')
    assert.equal(await scopeAt('/dns/unknown.example/http'), 'public')
  })
})

test('an announce from the LAN to a name is private only if the name is', async (t) => {
  names(t, { 'ipni.corp.example': [LAN], 'ipni.example': [PUBLIC], 'home.example': [LOOPBACK] })
  const scope = (remoteAddress, host, headers?) => announceScope({ socket: { remoteAddress }, headers: { host, ...headers } })
  assert.equal(await scope(OTHER_LAN, 'ipni.corp.example:3001'), 'private')
  assert.equal(await scope(LOOPBACK, 'home.example'), 'private')
  assert.equal(await scope(OTHER_LAN, 'ipni.corp.example', { origin: 'http://ipni.corp.example' }), 'public')
  assert.equal(await scope(PUBLIC, 'ipni.corp.example'), 'public')
  for (const host of ['ipni.example', 'unknown.example']) assert.equal(await scope(LOOPBACK, host), 'public')
})
