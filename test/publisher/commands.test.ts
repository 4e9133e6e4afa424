import assert from 'node:assert/strict'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { CID } from 'multiformats/cid'
import { sha1 } from 'multiformats/hashes/sha1'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import {
  blockOf,
  carOf,
  fileOf,
  folderOf,
  jsonLines,
  LOOPBACK,
  openPublisher,
  readChain,
  runCommand,
  serve,
  startCommand,
  statusAt,
  urlOf
} from './support.js'

const find = (node, cid) => node.find(CID.parse(cid).multihash.bytes)

/** Resolves once the publisher has said `word`. */
async function startPublish(t, path, args, word = '"state":"indexed"') {
  const child = startCommand(t, path, ['publish', ...args, '--json'])
  await child.prints(word)
  const events = jsonLines(child.stdout)
  const { id, addresses } = events.find(({ event }) => event === 'serving')
  return Object.assign(child, { id, addresses, roots: events.flatMap(({ roots = [] }) => roots) })
}

test('publish needs no flag but --announce, beside the daemon, and a new port is learned', async (t) => {
  const node = await startNode(t)
  const args = [fileOf('hello world'), '--announce', node.addresses.ingest]
  const first = startCommand(t, node.path, ['publish', ...args])
  await first.prints(`Indexed by ${node.addresses.ingest}/announce`)
  const [root, address] = ['Root CID', 'Serving'].map((label) => new RegExp(`^${label}: (\\S+)$`, 'm').exec(first.stdout)[1])
  assert.equal(root, 'bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e')
  assert.deepEqual(
    (await find(node, root)).map(({ addresses }) => addresses),
    [[address]]
  )
  assert.deepEqual(await first.kill('SIGINT'), { code: 0, signal: null })

  await serve(t, (_, response) => response.writeHead(404).end(), new URL(urlOf(address)).port)
  const second = await startPublish(t, node.path, args)
  assert.notDeepEqual(second.addresses, [address])
  assert.deepEqual(
    (await find(node, root)).map(({ addresses }) => addresses),
    [second.addresses]
  )
})

test('contexts are added, listed and removed while publish runs, and when it does not', async (t) => {
  const node = await startNode(t)
  const [path, a, b, c] = [scratch(), fileOf('a', 'a.txt'), folderOf({ b: 'b' }), fileOf('c')]
  const running = await startPublish(t, path, [a, b, '--announce', `${node.addresses.ingest}/announce`, '--listen', LOOPBACK])
  const run = async (args, options) => {
    const result = await runCommand(t, path, args, options)
    assert.equal(result.code, 0, result.stderr)
    return result
  }
  const listed = async () => jsonLines((await run(['contexts', 'list', '--json'])).stdout)
  const paths = async () => new Set((await listed()).map(({ sources }) => sources[0].path))

  const handed = await run(['publish', c, '--announce', node.addresses.ingest])
  assert.match(handed.stdout, /Root CID: .*\nPublished .*\nIndexed by/)
  assert.match(handed.stderr, new RegExp(`process ${running.pid}`))
  assert.deepEqual(await paths(), new Set([a, b, c]))

  const { port } = JSON.parse(readFileSync(join(path, 'publisher/control.json'), 'utf8'))
  assert.equal(await statusAt(`http://127.0.0.1:${port}`, { method: 'POST', body: '{"order":"list"}' }), 401)
  const unknown = await runCommand(t, path, ['contexts', 'remove', a, 'nothing'])
  assert.deepEqual([unknown.code, unknown.stdout], [1, ''])
  assert.match(unknown.stderr, /^ipnid: nothing is published as "nothing"/)

  assert.match((await run(['contexts', 'remove', 'a.txt'], { cwd: dirname(a) })).stdout, /Removed .*a\.txt.*\nIndexed by/)
  assert.deepEqual(await find(node, running.roots[0]), [])
  assert.equal(await statusAt(`${urlOf(running.addresses[0])}/ipfs/${running.roots[0]}?format=raw`), 404)

  await running.kill()
  writeFileSync(c, 'changed')
  assert.match((await run(['contexts'])).stdout, new RegExp(`${c} \\(modified since\\)`))
  assert.equal((await find(node, running.roots[1])).length, 1)
  assert.match((await run(['contexts', 'rm', running.roots[1]])).stdout, /Indexed by/)
  assert.deepEqual(await find(node, running.roots[1]), [])
  await run(['contexts', 'remove', (await listed())[0].contextId])
  assert.deepEqual(await paths(), new Set())
})

test('a context is removed although the last run cannot be repeated', async (t) => {
  const [path, file, probe] = [scratch(), fileOf('a'), await openPublisher(t)]
  await probe.stop()
  await (await startPublish(t, path, [file, '--listen', probe.addresses[0]], '"event":"serving"')).kill('SIGTERM')
  await serve(t, () => {}, new URL(probe.url).port)
  const { code, stdout, stderr } = await runCommand(t, path, ['contexts', 'remove', file])
  assert.equal(code, 0, stderr)
  assert.match(stdout + stderr, /^Removed .*\nThe removal is in the chain/)
})

test('it says why an indexer has not indexed', async (t) => {
  const [blocking, open] = [await startNode(t, { policy: { allow: false } }), await startNode(t)]
  const nothingThere = await serve(t, (_, response) => response.writeHead(500).end())
  const indexers = [blocking.addresses.ingest, open.addresses.ingest, open.addresses.finder].join()
  const child = startCommand(t, scratch(), [
    'publish',
    fileOf('a'),
    '--announce',
    indexers,
    '--listen',
    LOOPBACK,
    '--public-address',
    nothingThere
  ])
  await child.prints(`Refused by ${blocking.addresses.ingest}/announce: it answered 403`)
  await child.prints('is that its ingest port')
  await until("it gives the indexer's reason", () => new RegExp(`Waiting for ${open.addresses.ingest}/announce: .*500`).test(child.stdout))
})

test('an indexer hears of it by gossip, and fetches it over libp2p', async (t) => {
  const node = await startNode(t)
  const peer = node.addresses.p2p[0].replace(/(\/p2p\/.*)?$/, `/p2p/${node.id}`)
  const { roots } = await startPublish(t, scratch(), [fileOf('a'), '--listen-p2p', LOOPBACK, '--gossip-peer', peer], '"serving"')
  await until('it is found', async () => (await find(node, roots[0])).length === 1)
})

test('--export keeps a static copy, from which an indexer syncs', async (t) => {
  const [node, folder] = [await startNode(t), scratch()]
  const url = await serve(t, (request, response) =>
    existsSync(join(folder, request.url)) ? response.end(readFileSync(join(folder, request.url))) : response.writeHead(404).end()
  )
  const flags = [
    '--export',
    folder,
    '--public-address',
    url,
    '--provider-address',
    'https://files.example',
    '--announce',
    node.addresses.ingest
  ]
  const { roots } = await startPublish(t, scratch(), [fileOf('a'), ...flags])
  assert.equal((await readChain(url)).length, 1)
  assert.deepEqual((await find(node, roots[0]))[0].addresses, ['/dns/files.example/tcp/443/https'])
})

test('a padded shard under sha1 is published with warnings, indexed and verified', async (t) => {
  const node = await startNode(t)
  const bytes = Buffer.from('content')
  const block = { cid: CID.createV1(0x55, await sha1.digest(bytes)), bytes }
  const root = (await blockOf(Buffer.from('elsewhere'))).cid
  const [path, piece] = [scratch(), fileOf(Buffer.concat([carOf([block], [root]), Buffer.alloc(1000)]), 'piece')]
  const running = await startPublish(t, path, [piece, '--announce', node.addresses.ingest])
  assert.equal(jsonLines(running.stdout).find(({ event }) => event === 'published').warnings.length, 2)
  assert.equal((await find(node, String(block.cid))).length, 1)

  const warnings = new RegExp(`^Warning: ${piece}: zeros follow .*\nWarning: ${piece}: the root ${String(root)} is not in this file`)
  for (const [args, result] of [
    [['publish', piece], /Already published/],
    [['verify', piece, '--indexer', node.addresses.finder], /Found 1 of 1/]
  ]) {
    const { code, stdout, stderr } = await runCommand(t, path, args)
    assert.equal(code, 0, stderr)
    assert.match(stdout, result)
    assert.match(stderr, warnings)
  }
})

test('verify says that a plain file or a folder is no CAR', async (t) => {
  for (const source of [fileOf('hello'), folderOf({ a: 'a' })]) {
    const { code, stderr } = await runCommand(t, scratch(), ['verify', source])
    assert.deepEqual([code, stderr], [1, `ipnid: ${source} is not a CAR; to verify a published file or folder, name its publisher\n`])
  }
})

test('bad input gives one line that names it', async (t) => {
  const car = carOf([await blockOf(Buffer.from('content'))])
  const [path, file, cut] = [scratch(), fileOf('a'), fileOf(car.subarray(0, -1), 'cut.car')]
  for (const [args, message] of [
    [[file, cut], /cut\.car, offset 59: truncated/],
    [[], /nothing has been published yet/],
    [[file, '--listen', '3104'], /cannot listen on "3104"/],
    [[file, '--public-address', 'https://files.example'], /needs --listen/]
  ]) {
    const { code, stdout, stderr } = await runCommand(t, path, ['publish', ...args])
    assert.deepEqual([code, stdout], [1, ''])
    assert.match(stderr, /^ipnid: .*\n$/)
    assert.match(stderr, message)
  }
})
