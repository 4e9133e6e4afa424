import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { startNode } from '../../support/node.js'
import { scratch } from '../../support/paths.js'
import { until } from '../../support/wait.js'
import { runCommand, serve, startCommand } from '../support.js'
import { cidsOf, MockKubo, multihashOf } from './mock-kubo.js'
import { follow, untilFound, untilGone } from './support.js'

describe('ipnid publish --kubo', { concurrency: 2 }, () => {
  test('it tells what it follows, publishes and withdraws, and a bare publish resumes after a kill', async (t) => {
    const [node, kubo, path, leaves] = [await startNode(t), await MockKubo.start(t), scratch(), cidsOf('leaves', 2)]
    const root = kubo.add('file', leaves)
    const flags = ['--announce', node.addresses.ingest, '--provider-address', '/dns/kubo.example/tcp/4001']
    const first = startCommand(t, path, ['publish', '--kubo', kubo.url, ...flags])
    await first.prints('Indexed by')
    assert.match(first.stdout, new RegExp(`Following 1 pin of ${kubo.id} at ${kubo.url}\nPublished 3 CIDs of ${kubo.id}`))
    assert.deepEqual((await node.find(multihashOf(root)))[0].addresses, ['/dns/kubo.example/tcp/4001'])
    assert.match((await runCommand(t, path, ['publish', '--kubo', 'none'])).stderr, /has another --kubo/)
    await first.kill()

    kubo.pins.delete(root)
    const added = kubo.add('later', leaves.slice(1))
    const second = startCommand(t, path, ['publish'])
    await untilFound(node, [added])
    await untilGone(node, [root, leaves[0]])
    await second.prints(`Withdrawing 2 CIDs that ${kubo.id} no longer pins`)
    assert.deepEqual(await second.kill('SIGTERM'), { code: 0, signal: null })
  })

  test('the RPC is a URL in any usual spelling, or a multiaddr', async (t) => {
    const kubo = await MockKubo.start(t)
    const { host, port } = new URL(kubo.url)
    const address = `/ip4/127.0.0.1/tcp/${port}`
    for (const url of [host, `${kubo.url}/`, ` ${kubo.url}/api/v0/\n`, `${kubo.url}/webui`, address, `${address}/http`])
      assert.equal((await follow(t, { url })).kubo.url, kubo.url)
  })

  test('a login or a token in the URL is sent, and never shown', async (t) => {
    const kubo = await MockKubo.start(t)
    const paths = ['/api/v0/id', '/api/v0/pin/ls', '/api/v0/refs']
    kubo.authorizations = { 'Bearer se/cret': paths, [`Basic ${btoa('me:se/cret')}`]: paths }
    kubo.add('file', cidsOf('leaves', 1))
    const withLogin = (login) => ({ url: kubo.url.replace('//', `//${login}@`) })
    for (const login of ['se%2Fcret', 'me:se%2Fcret']) {
      const publisher = await follow(t, withLogin(login))
      await publisher.reaches('advertised', 2)
      assert.doesNotMatch(JSON.stringify([publisher.events, publisher.kubo]), /cret/)
    }
    await assert.rejects(follow(t, withLogin('wrong')), ({ message }) => /403.*API.Authorizations/.test(message) && !/wrong/.test(message))
  })

  test('what is not Kubo is refused with the cause', async (t) => {
    const gateway = await serve(t, (_request, response) => response.writeHead(404).end('404 page not found'))
    const site = await serve(t, (_request, response) => response.end('<html></html>'))
    for (const [url, message] of [
      [gateway, /404.*is that its RPC port/],
      [site, /does not answer as Kubo does/],
      ['/unix/run/ipfs.sock', /expected its RPC's URL/],
      ['ftp://kubo', /expected its RPC's URL/]
    ])
      await assert.rejects(follow(t, { url }), { message })
    const { code, stderr } = await runCommand(t, scratch(), ['publish', '--kubo', ''])
    assert.deepEqual([code, /--kubo needs the URL/.test(stderr)], [1, true])
  })

  test('a Kubo with no address is waited for, with the remedy', async (t) => {
    const kubo = await MockKubo.start(t)
    kubo.add('file', [])
    kubo.addresses = []
    const publisher = await follow(t, kubo)
    await publisher.warns(/Addresses.Announce.*--provider-address/)
    kubo.addresses = ['/ip4/192.0.2.1/tcp/4001']
    await until('it is published', () => publisher.head)
  })
})
