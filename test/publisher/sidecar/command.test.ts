import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { multihashes } from '../../support/chain.js'
import { startNode } from '../../support/node.js'
import { scratch } from '../../support/paths.js'
import { until } from '../../support/wait.js'
import { jsonLines, LOOPBACK, readChain, runCommand, startCommand } from '../support.js'
import { hexes, newKubo, openSidecar, put } from './support.js'

const PUBLISH = ['publish', '--listen-routing', LOOPBACK]

test('ipnid publish --listen-routing prints the lines for Kubo, and what it publishes', async (t) => {
  const [node, kubo, [entry], site] = [await startNode(t), await newKubo(), multihashes('command', 1), scratch()]
  const flags = ['--announce', node.addresses.ingest, '--provider-address', '/dns/kubo.example/tcp/4001', '--export', site]
  const child = startCommand(t, scratch(), [...PUBLISH, ...flags, '--expire-after', 'never'])
  await child.prints('SweepEnabled false')
  const routingUrl = /^Routing: (\S+)/m.exec(child.stdout)[1]
  const setting = (name) => JSON.parse(new RegExp(`^ipfs config --json ${name} '(.*)'$`, 'm').exec(child.stdout)[1])
  const routers = setting('Routing.Routers')
  const providing = routers[setting('Routing.Methods').provide.RouterName].Parameters.Routers.map(({ RouterName }) => routers[RouterName])
  assert.deepEqual([providing[0].Parameters.Endpoint, providing[1].Type], [routingUrl, 'dht'])

  await kubo.provide({ routingUrl }, [entry])
  await child.prints('Indexed by')
  const [, advertisement] = new RegExp(`Published 1 CID of ${kubo.id} in advertisement (\\w+)`).exec(child.stdout)
  assert.deepEqual((await node.find(entry))[0].addresses, ['/dns/kubo.example/tcp/4001'])
  await until('it is exported', () => existsSync(join(site, 'ipni/v1/ad', advertisement)))
  assert.deepEqual(await child.kill('SIGTERM'), { code: 0, signal: null })
})

test('a wrong flag is named', async (t) => {
  for (const [args, reason] of [
    [['publish', '--find-url', 'http://127.0.0.1:3000'], /--find-url needs --listen-routing/],
    [[...PUBLISH, '--expire-after', '44'], /--expire-after must be/],
    [[...PUBLISH, '--provider-id', 'me'], /"me" is not a peer ID/],
    [[...PUBLISH, '--find-url', 'ftp://x'], /cannot pass lookups to "ftp:\/\/x"/],
    [['publish', '--listen-routing', '127.0.0.1:50617'], /expected a multiaddr/]
  ]) {
    const { code, stderr } = await runCommand(t, scratch(), args)
    assert.match(stderr, reason)
    assert.equal(code, 1)
  }
})

test('after kill -9 every CID that got a 200 is in the chain, once', async (t) => {
  const [path, kubo, stored] = [scratch(), await newKubo(), []]
  for (let round = 0; round < 3; round++) {
    const child = startCommand(t, path, [...PUBLISH, '--json'])
    await child.prints('"event":"routing"')
    const [url] = jsonLines(child.stdout).find(({ event }) => event === 'routing').urls
    const goal = stored.length + 1 + round * 500
    const send = async (sender) => {
      for (let n = 0; ; n++) {
        const entries = multihashes(`${round}/${sender}/${n}`, 50)
        assert.equal((await put(url, { Providers: [await kubo.record(entries)] })).status, 200)
        if (stored.push(...entries) >= goal) void child.kill()
      }
    }
    for (const { reason } of await Promise.allSettled([0, 1, 2].map(send))) assert.ok(!(reason instanceof assert.AssertionError), reason)
    await child.exited
  }
  const sidecar = await openSidecar(t, { path })
  const advertised = await until('all is advertised', async () => {
    const found = hexes((await readChain(sidecar.url)).flatMap((ad) => ad.multihashes))
    return found.length >= sidecar.routing.entries && found
  })
  const distinct = new Set(advertised)
  assert.equal(distinct.size, advertised.length)
  assert.deepEqual(
    hexes(stored).filter((each) => !distinct.has(each)),
    []
  )
})
