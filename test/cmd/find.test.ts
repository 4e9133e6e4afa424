import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ask, base64, cidOf } from '../http/ask.js'
import { record, startBareServers } from '../http/bare-servers.js'
import { serve } from '../publisher/support.js'
import { createChain, HTTP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startDaemon } from '../support/daemon.js'
import { scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { ipnid, json, output, refuses } from './run.js'

test('ipnid find and ipnid providers', async (t) => {
  const [daemon, chain] = await Promise.all([startDaemon(t), createChain()])
  const ad = await chain.add('photos', multihashes('photos', 40))
  await (await startPublisher(t, chain)).announce(daemon)
  await daemon.idle(chain)
  const [a, b, c] = ad.multihashes.map(cidOf)
  const clean = await output(daemon, 'find', a, b, c)

  await t.test('print providers and their protocols, and exit with 2 for a miss', async () => {
    const absent = cidOf(multihashes('absent', 1)[0])
    assert.deepEqual(await ipnid(daemon, 'find', a, absent), {
      code: 2,
      stdout: `${a}\n  ${chain.id}\n    Protocols: transport-bitswap\n    Addresses: /dns4/provider.invalid/tcp/4001\n    ContextID: cGhvdG9z\n${absent}: not found\n`,
      stderr: ''
    })
  })

  await t.test('give a JSON line for each, in order', async () => {
    const spellings = [base58, cidOf, (multihash) => Buffer.from(multihash).toString('hex')]
    const lines = (await output(daemon, 'find', '--json', ...ad.multihashes.map((multihash, index) => spellings[index % 3](multihash))))
      .trim()
      .split('\n')
    assert.deepEqual(
      lines.map((line) => JSON.parse(line)).map(({ Multihash, ProviderResults }) => [Multihash, ProviderResults[0].Provider.ID]),
      ad.multihashes.map((multihash) => [base64(multihash), chain.id])
    )
  })

  await t.test('read a list however it was saved or pasted', async () => {
    const messy = `\ufeff# my files\r\n\r\n  ${a.toUpperCase()},  // first\r\n"ipfs://${b}";\r\nhttps://gateway.invalid/ipfs/${c}?a=b#top,\r\n`
    const file = join(scratch(), 'list.txt')
    writeFileSync(file, Buffer.from(messy, 'utf16le'))
    assert.equal(await output(daemon, 'find', '--file', file), clean)
    assert.equal(await output({ path: daemon.path, input: messy }, 'find'), clean)
    assert.equal(await output({ path: daemon.path, input: JSON.stringify([b, c]) }, 'find', ` ${a} `, '-'), clean)
  })

  await t.test('name the line of a list that is wrong', async () => {
    await refuses(/standard input, line 2: "oops" is not a CID or a multihash/, { path: daemon.path, input: `${a}\noops\n` }, 'find')
    await refuses(/the case of a Qm… CID matters/, daemon, 'find', base58(ad.multihashes[0]).toUpperCase())
    await refuses(/nothing to find/, daemon, 'find')
    await refuses(/cannot read/, daemon, 'find', '--file', join(scratch(), 'absent'))
  })

  await t.test('do not take a wrong port or path for a miss', async (t) => {
    const { finder, ingest, admin } = daemon.addresses
    const site = await serve(t, (_, response) => response.writeHead(404).end('<h1>No such page</h1>'))
    for (const url of [ingest, admin, site, `${finder}/api`]) await refuses(/404.*is that the find port/, daemon, 'find', a, '-i', url)
    await refuses(/is that the find port/, daemon, 'ads', 'list', chain.id, '-i', ingest)
  })

  await t.test('take a bare 404 for a miss where the server is a find server', async (t) => {
    const url = await serve(t, (request, response) => response.writeHead(request.url === '/stats' ? 200 : 404).end('Not Found'))
    assert.deepEqual(await ipnid(daemon, 'find', a, '-i', url), { code: 2, stdout: `${a}: not found\n`, stderr: '' })
  })

  await t.test('list the providers', async () => {
    assert.match(
      await output(daemon, 'providers'),
      new RegExp(`^PROVIDER +ENTRIES +LAST ADVERTISEMENT +STATE\n${chain.id} +40 +\\S+Z +ok\n$`)
    )
    assert.match(await output(daemon, 'providers', chain.id), new RegExp(`\nLast advertisement: ${String(ad.cid)} `))
    assert.deepEqual(await json(daemon, 'providers'), (await ask(`${daemon.addresses.finder}/providers`)).json)
  })
})

test("a publisher's text cannot steer the terminal", async (t) => {
  const text = 'a\u001b[2J\u009b1m\u202e\r\nb'
  const {
    addresses: { finder }
  } = await startBareServers(t, {
    finder: {
      find: async () => [record('id', HTTP, [text])],
      providers: async () => [{ id: 'id', addresses: [], indexCount: 0, lastError: { message: text, time: 0 } }]
    }
  })
  for (const args of [['providers'], ['find', cidOf(multihashes('a', 1)[0])]]) {
    assert.ok((await output({}, ...args, '-i', finder)).includes('a\\u001b[2J\\u009b1m\\u202e\\u000d\\u000ab'))
    assert.match(await output({}, ...args, '-i', finder, '--json'), /^[ -~]+\n$/)
  }
  assert.equal((await json({}, 'providers', '-i', finder))[0].LastError, text)
})
