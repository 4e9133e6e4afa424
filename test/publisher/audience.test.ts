import assert from 'node:assert/strict'
import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { createPublisher } from '../../src/publisher/index.js'
import { multihashes } from '../support/chain.js'
import { LAN, OTHER_LAN, OTHER_PUBLIC, PUBLIC, withoutHosts } from '../support/hosts.js'
import { scratch } from '../support/paths.js'
import { mockIndexer } from './mocks.js'
import { newKubo, openSidecar, put } from './sidecar/support.js'
import { all, fileOf, jsonLines, LOOPBACK, openPublisher, readChain, runCommand, serve, startCommand } from './support.js'

const FILES = '/dns/files.example/tcp/443/https'
const hostsOf = (addresses) => addresses.map((address) => address.split('/')[2])

/** Runs `ipnid publish` until it serves, and stops it. Resolves to its `serving` event. */
async function publishOnce(t, path, args) {
  const child = startCommand(t, path, ['publish', ...args, '--json'])
  await child.prints('"serving"')
  await child.kill('SIGTERM')
  return jsonLines(child.stdout).find(({ event }) => event === 'serving')
}

/** The head and the paths, read without serving. */
async function stateOf(t, path) {
  const publisher = await openPublisher(t, { path, listen: [] })
  const paths = (await all(publisher.contexts())).flatMap(({ sources }) => sources.map((source) => source.path))
  await publisher.stop()
  return { head: publisher.head, paths }
}

describe('indexers in each scope', { skip: withoutHosts }, () => {
  test('the diary does not go public with a later photo', async (t) => {
    const [path, local, outside] = [scratch(), await mockIndexer(t), await mockIndexer(t, PUBLIC)]
    await publishOnce(t, path, [fileOf('diary'), '--announce', local.url])
    const before = await stateOf(t, path)
    for (const flags of [
      ['--announce', outside.url],
      ['--announce', `${local.url},${outside.url}`],
      ['--gossip-peer', `/ip4/${PUBLIC}/tcp/1/p2p/${(await newKubo()).id}`],
      ['--listen', '/ip4/0.0.0.0/tcp/0']
    ]) {
      const { code, stdout, stderr } = await runCommand(t, path, ['publish', fileOf('photo'), ...flags])
      assert.deepEqual([code, stdout], [1, ''])
      assert.match(stderr, /all that this data folder's chain holds.*another data folder.*--share-all/)
    }
    assert.deepEqual([await stateOf(t, path), outside.heard], [before, []])
    await publishOnce(t, path, [fileOf('photo'), '--announce', outside.url, '--share-all'])
    assert.equal(outside.heard.at(-1).cid, (await stateOf(t, path)).head)
  })

  test('a chain with content neither gains nor loses an indexer beyond this machine', async (t) => {
    const [local, lan, first, second] = await Promise.all(['127.0.0.1', LAN, PUBLIC, OTHER_PUBLIC].map((host) => mockIndexer(t, host)))
    const path = scratch()
    await (await openPublisher(t, { path, announce: [second.url] })).stop()
    const publisher = await openPublisher(t, { path, announce: [first.url] })
    await publisher.add([fileOf('photo')])
    await publisher.stop()
    for (const [indexers, message] of [
      [[first, second], `${second.url} would get all`],
      [[first, lan], `${lan.url} would get all`],
      [[local], `also read by ${first.url}`],
      [[], `also read by ${first.url}`]
    ])
      await assert.rejects(createPublisher({ path, announce: indexers.map(({ url }) => url) }), {
        code: 'ERR_AUDIENCE',
        message: new RegExp(message)
      })
    assert.deepEqual([local.heard, lan.heard, second.heard], [[], [], []])
    await (await openPublisher(t, { path, announce: [`${first.url}/ingest/announce`, local.url] })).stop()
    assert.equal(local.heard.length, 1)
  })

  test('no address is signed or announced that is narrower than the farthest indexer', async (t) => {
    for (const [host, narrower] of [
      [PUBLIC, /^(10|127)\./],
      [LAN, /^127\./]
    ]) {
      const [indexer, kubo, other] = [await mockIndexer(t, host), await newKubo(), await newKubo()]
      const routing = { providerIds: [kubo.id, other.id] }
      const sidecar = await openSidecar(t, {
        routing,
        announce: [indexer.url],
        listenP2p: ['/ip4/0.0.0.0/tcp/0'],
        listen: ['/ip4/0.0.0.0/tcp/0']
      })
      await sidecar.add([fileOf('photo')])
      await kubo.provide(sidecar, multihashes('a', 1), { Addrs: ['127.0.0.1', LAN, PUBLIC].map((ip) => `/ip4/${ip}/tcp/4001`) })
      await sidecar.reaches('advertised', 1)
      for (const { addresses } of [...(await readChain(sidecar.url)), ...indexer.heard]) {
        assert.ok(hostsOf(addresses).includes(host), addresses.join())
        assert.ok(!hostsOf(addresses).some((each) => narrower.test(each)), addresses.join())
      }
      const hidden = await other.record(multihashes('b', 1), { Addrs: ['/ip4/127.0.0.1/tcp/4001'] })
      assert.match((await put(sidecar.routingUrl, { Providers: [hidden] })).text, /gave no address that can be dialed from a p/)
    }
  })

  test('for a LAN indexer nothing is served or signed at a public address, unless the user names it', async (t) => {
    const indexer = await mockIndexer(t, LAN)
    const publisher = await openPublisher(t, { announce: [indexer.url] })
    await publisher.add([fileOf('photo')])
    await publisher.announce()
    for (const { addresses } of [...(await readChain(publisher.url)), ...indexer.heard])
      assert.deepEqual(hostsOf(addresses).sort(), [LAN, OTHER_LAN])
    await assert.rejects(fetch(`http://${PUBLIC}:${new URL(publisher.url).port}`), ({ cause }) => cause.code === 'ECONNREFUSED')

    const open = await openPublisher(t, { announce: [indexer.url], listen: ['/ip4/0.0.0.0/tcp/0'] })
    assert.ok(hostsOf(open.addresses).includes(PUBLIC))
    assert.deepEqual(await readChain(`http://${PUBLIC}:${new URL(open.url).port}`), [])
  })

  test('the lines for Kubo name the public DHT only for a public indexer', async (t) => {
    for (const host of ['127.0.0.1', LAN, PUBLIC]) {
      const { routing } = await openSidecar(t, { announce: [(await mockIndexer(t, host)).url] })
      assert.deepEqual(routing.kuboConfig.join().match(/"PublicIPNetwork":\w+/g), [`"PublicIPNetwork":${host === PUBLIC}`])
    }
  })

  test('a publisher that only a LAN reaches is told to give its public address', async (t) => {
    const options = { path: scratch(), announce: [(await mockIndexer(t, PUBLIC)).url], listen: [`/ip4/${LAN}/tcp/0`] }
    await assert.rejects(createPublisher(options), { code: 'ERR_NO_ADDRESS', message: /--public-address/ })
    assert.deepEqual((await openPublisher(t, { ...options, publicAddresses: [FILES] })).addresses, [FILES])
  })
})

test('a chain remembers its indexers, its addresses and its export, until a flag is none', async (t) => {
  const [path, folder, indexer] = [scratch(), scratch(), await mockIndexer(t)]
  await publishOnce(t, path, [fileOf('a'), '--announce', indexer.url, '--listen', LOOPBACK, '--public-address', FILES, '--export', folder])
  const before = await stateOf(t, path)
  indexer.heard.length = 0
  assert.deepEqual((await publishOnce(t, path, [])).addresses, [FILES])
  assert.deepEqual([await stateOf(t, path), indexer.heard[0].addresses], [before, [FILES]])

  await publishOnce(t, path, [fileOf('b')])
  assert.ok(existsSync(join(folder, 'ipni/v1/ad', (await stateOf(t, path)).head)))
  const program = await openPublisher(t, { path })
  assert.deepEqual(program.addresses, [FILES])
  await program.stop()

  indexer.heard.length = 0
  const { addresses } = await publishOnce(t, path, ['--announce', 'none', '--public-address', 'none', '--export', 'none'])
  assert.deepEqual([hostsOf(addresses), indexer.heard], [['127.0.0.1'], []])
  assert.ok(!existsSync(join(folder, 'ipni/v1/ad', (await stateOf(t, path)).head)))
})

test('the addresses given for the content and for Kubo are remembered too', async (t) => {
  const [kubo, chosen] = [await newKubo(), '/dns/kubo.example/tcp/4001']
  const first = await openSidecar(t, { providerAddresses: [FILES], routing: { providerAddresses: [chosen] } })
  await first.stop()
  const second = await openSidecar(t, { path: first.path })
  await second.add([fileOf('a')])
  await kubo.provide(second, multihashes('a', 1))
  await second.reaches('advertised', 1)
  assert.deepEqual(
    (await readChain(second.url)).map(({ addresses }) => addresses),
    [[FILES], [chosen]]
  )
})

test('a second publish with other flags is refused before anything is published', async (t) => {
  const [path, indexer, other, first] = [scratch(), await mockIndexer(t), await mockIndexer(t), fileOf('first')]
  const running = startCommand(t, path, ['publish', first, '--announce', indexer.url])
  await running.prints('Indexed by')
  const refused = [
    ['--announce', other.url],
    ['--announce', 'none'],
    ['--listen', '/ip4/127.0.0.2/tcp/0'],
    ['--provider-address', FILES],
    ['--export', scratch()],
    ['--listen-routing', LOOPBACK]
  ].map(async (flags) => {
    const { code, stdout, stderr } = await runCommand(t, path, ['publish', fileOf('second'), ...flags])
    assert.deepEqual([code, stdout], [1, ''])
    assert.match(stderr, new RegExp(`process ${running.pid}\\) has another ${flags[0]}, so nothing was published`))
  })
  await Promise.all(refused)
  assert.deepEqual([new Set(indexer.heard.map(({ cid }) => cid)).size, other.heard], [1, []])
  const same = await runCommand(t, path, ['publish', fileOf('third'), '--announce', `${indexer.url}/announce`])
  assert.match(same.stdout, /Published .*\nIndexed by/)
})

test('a command that fails changes and announces nothing', async (t) => {
  const [path, cwd, indexer, other, file] = [scratch(), scratch(), await mockIndexer(t), await mockIndexer(t), fileOf('a')]
  const { addresses } = await publishOnce(t, path, [file, '--announce', indexer.url])
  const before = await stateOf(t, path)
  const taken = `/ip4/127.0.0.1/tcp/${new URL(await serve(t, () => {})).port}`
  const publish = ['publish', '--announce', other.url, '--provider-address', FILES, '--listen', '/ip4/127.0.0.2/tcp/0']
  indexer.heard.length = 0
  for (const [args, message] of [
    [[...publish, fileOf('b'), `${file}.gone`], /no such file/],
    [[...publish, fileOf('b'), fileOf('no CAR', 'bad.car')], /bad\.car/],
    [[...publish, fileOf('b'), '--export', file], /cannot export/],
    [[...publish, fileOf('b'), '--listen-routing', taken], /port is in use/],
    [[...publish, 's3://bucket/x'], /not a URL/],
    [[...publish, fileOf('b'), '--export', 's3://bucket/x'], /not a URL/],
    [[...publish, '--tls-cert', 'https://x.example/c', '--tls-key', file], /not a URL/],
    [['contexts', 'remove', file, 'unknown'], /nothing is published as "unknown"/]
  ]) {
    const { code, stdout, stderr } = await runCommand(t, path, args, { cwd })
    assert.deepEqual([code, stdout], [1, ''])
    assert.match(stderr, message)
  }
  assert.deepEqual([await stateOf(t, path), indexer.heard, other.heard, readdirSync(cwd)], [before, [], [], []])
  assert.deepEqual((await publishOnce(t, path, [])).addresses, addresses)
  assert.deepEqual([indexer.heard[0].cid, other.heard], [before.head, []])
})

test('a program is refused a URL for a path, and a misspelt option', async (t) => {
  await assert.rejects(createPublisher({ path: 's3://bucket/x' }), /not a URL/)
  await assert.rejects(createPublisher({ path: scratch(), publicAddress: [FILES] }), /did you mean "publicAddresses"/)
  await assert.rejects(createPublisher({ path: scratch(), routing: { listen: [LOOPBACK], findURL: '' } }), /did you mean "findUrl"/)
  const publisher = await openPublisher(t)
  await assert.rejects(publisher.add(['https://files.example/a']), /not a URL/)
  await assert.rejects(publisher.exportTo('s3://bucket/x'), /not a URL/)
})
