import assert from 'node:assert/strict'
import { truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { gzipSync } from 'node:zlib'
import { CID } from 'multiformats/cid'
import { decode } from 'multiformats/hashes/digest'
import { evenly } from '../../src/compare/chain-sampler.js'
import { ipnid, refuses } from '../cmd/run.js'
import { grow, publisherOf, synced } from '../e2e/scenes.js'
import { fileOf, serving, storetheindexMirror, variedPublisher } from '../mirror/scenes.js'
import { createPeer, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { PUBLIC, withoutHosts } from '../support/hosts.js'
import { startNode } from '../support/node.js'
import { scratch } from '../support/paths.js'
import { faults, SERVE } from '../support/publisher.js'
import { serve } from '../transport/fixtures.js'
import { assertAgree, compared, finderOf, mend } from './scenes.js'

/** Two nodes that have synced these publishers. */
async function pair(t, publishers, config) {
  const nodes = await Promise.all([startNode(t), startNode(t, config)])
  for (const publisher of publishers) await Promise.all(nodes.map((node) => synced(node, publisher)))
  return nodes
}

/** A find server that passes requests on to `node`, unless `answer` gives `[status, body, headers]`. */
async function before(t, node, answer, host = '127.0.0.1') {
  const handle = async ({ url }, response) => {
    const passed = await fetch(finderOf(node) + url)
    const text = await passed.text()
    const [status, body, headers] = answer(url, text) ?? [passed.status, text]
    response.writeHead(status, headers).end(body)
  }
  return { finder: `http://${host}:${(await serve(t, handle, host)).port}` }
}

const only = async (...args) => (await compared(...args)).providers[0]

test('the command', async (t) => {
  const [varied, other] = await Promise.all([variedPublisher(t), publisherOf(t, 3)])
  const [first, second] = await pair(t, [varied, other])
  const run = (...flags) => ipnid({}, 'compare', finderOf(first), finderOf(second), ...flags)

  await t.test('exits with 0 when they agree', async () => {
    const stdout = 'They agree. 2 providers: 2 alike, 0 different, 0 not checked; 22 multihashes looked up.\n'
    assert.deepEqual(await run(), { code: 0, stdout, stderr: '' })
  })

  await t.test('with 2 when they differ, and names the provider, an example, the cause and the mend', async () => {
    const [ad] = await grow(other.chain, 1, { entries: 1 })
    await synced(first, other)
    const { code, stdout } = await run()
    assert.equal(code, 2)
    assert.equal(
      stdout,
      `${other.id} differs
  Newest advertisement
    First:  ${ad.cid}
    Second: ${other.chain.steps[2].cid}
    Likely cause: the second has not synced its newest advertisements
    To mend, on ${finderOf(second)}: ipnid admin sync --pubid ${other.id} --addr ${other.address}
  Content, as for ${base58(ad.multihashes[0])}
    First:  found
    Second: not found
They differ. 2 providers: 1 alike, 1 different, 0 not checked; 23 multihashes looked up.
`
    )
    const { agree, providers } = JSON.parse((await run('--json', '--provider', other.id)).stdout)
    assert.deepEqual([agree, providers.map(({ provider, state }) => [provider, state])], [false, [[other.id, 'differs']]])
    // The one that is behind is named, whichever comes first.
    await mend(second, (await only(second, first, { providers: [other.id] })).differences[0])
  })

  await t.test('with 3 for a provider that it cannot sample, until a log or a mirror gives samples', async () => {
    await other.close()
    const { code, stdout } = await run()
    assert.equal(code, 3)
    assert.match(stdout, new RegExp(`^${other.id} is not checked: its chain cannot be read: .*\n.*\n.*1 alike, 0 different, 1 not checked`))

    const [a, b, c] = other.chain.steps[0].multihashes
    const log = `1.2.3.4 - - [01/Jan/2027] "GET /cid/${CID.createV1(0x55, decode(a)).toString()}?cascade=x HTTP/1.1" 200\r
{"path":"/multihash/${base58(b)}"} "GET /providers/${other.id}"\n${Buffer.from(c).toString('hex')},${base58(b)}`
    for (const [name, bytes] of Object.entries({ 'access.log.gz': gzipSync(log), 'cids.txt': Buffer.from(`\ufeff${log}`, 'utf16le') })) {
      const file = join(scratch(), name)
      writeFileSync(file, bytes)
      const { agree, providers } = JSON.parse((await run('--file', file, '--provider', other.id, '--json')).stdout)
      assert.deepEqual([agree, providers[0].sampled], [true, 3])
    }

    const mirror = storetheindexMirror(other.chain)
    truncateSync(fileOf(mirror, other.chain.steps[0]), 20)
    assert.match((await run('--mirror', mirror)).stdout, /^Not checked, as the mirror cannot give them: 1 file\nThey agree/)
  })

  await t.test('with 1 for what it cannot use', async () => {
    const urls = [finderOf(first), finderOf(second)]
    const site = await serving(t, (_, response) => response.end('<h1>Hello</h1>'))
    await Promise.all([
      refuses(/the same indexer/, {}, 'compare', urls[0], `${urls[0]}/`),
      refuses(/no \/providers; is that the find port/, {}, 'compare', urls[0], second.addresses.ingest),
      refuses(/not an indexer's/, {}, 'compare', site, urls[1]),
      refuses(/cannot ask .*ECONNREFUSED/, {}, 'compare', other.url, urls[1]),
      refuses(/cannot sample .* holds no file/, {}, 'compare', ...urls, '--mirror', scratch()),
      refuses(/standard input holds no CID/, { input: 'GET /health' }, 'compare', ...urls, '--file', '-'),
      refuses(/cannot read .*absent/, {}, 'compare', ...urls, '--file', join(scratch(), 'absent.gz')),
      refuses(/1 or more/, {}, 'compare', ...urls, '--rate', '0')
    ])
  })
})

test('samples lie all along a long chain, which is not read whole, and are the same in each run', async (t) => {
  const publisher = await publisherOf(t, 257)
  const nodes = await pair(t, [publisher])
  const place = new Map(publisher.chain.steps.map(({ cid }, index) => [String(cid), index]))
  for (let run = 0; run < 2; run++) {
    publisher.requests.length = 0
    assertAgree(await compared(...nodes, { sample: 9 }), 1)
    const asked = publisher.requests.filter(({ kind }) => kind === 'Advertisement').map(({ cid }) => place.get(cid))
    assert.deepEqual(
      asked.sort((a, b) => a - b),
      [0, 32, 64, 96, 128, 160, 192, 224, 256]
    )
  }
  assert.equal((await only(...nodes, { sample: 0 })).sampled, 2 * 257)
  for (let length = 0; length < 40; length++)
    assert.deepEqual(
      [...evenly(length)].sort((a, b) => a - b),
      [...Array(length).keys()]
    )
})

test('one missed removal is found in a short chain, and between two ipnids in a long one', async (t) => {
  for (const length of [90, 300]) {
    const publisher = await publisherOf(t, length)
    const { chain } = publisher
    const [first, second] = await pair(t, [publisher])
    await chain.remove('context 37')
    await second.admin('PUT', `/markadprocessed/${chain.id}?cid=${chain.head}`)
    await grow(chain, 1)
    for (const node of [first, second]) await synced(node, publisher)
    const uncounted = await before(t, first, (url, text) =>
      url === '/providers' ? [200, text.replace('"IndexCount"', '"Other"')] : undefined
    )
    const { differences } = await only(length === 90 ? uncounted : first, second, { sample: 4 })
    assert.equal(differences[0].cause, 'the second has missed the removal of this context')
  }
})

test('a node that keeps up with a busy provider agrees, though it is always a step behind', async (t) => {
  const publisher = await publisherOf(t, 2)
  const [first, second] = await pair(t, [publisher])
  publisher.head = (await publisher.chain.append({})).cid
  const held = await publisher.chain.append({})
  await synced(first, publisher)
  const advance = async () => {
    await synced(second, publisher)
    publisher.head = held.cid
    await synced(first, publisher)
    return SERVE
  }
  assert.equal((await only(first, second)).state, 'differs')
  publisher.fail('EntryChunk', advance, 1)
  assertAgree(await compared(first, second), 1)
})

test("each of a publisher's providers is sampled, however little it has", async (t) => {
  const publisher = await publisherOf(t, 13)
  const { id } = await createPeer()
  await publisher.chain.add('rare', multihashes('rare', 2), { provider: id })
  await grow(publisher.chain, 30)
  const { providers } = await compared(...(await pair(t, [publisher])), { sample: 2 })
  assert.deepEqual(Object.fromEntries(providers.map(({ provider, sampled }) => [provider, sampled])), { [id]: 2, [publisher.id]: 4 })
})

test("an ipnid's block or policy is named as the cause", async (t) => {
  const { id } = await createPeer()
  const [blocked, thirdParty] = await Promise.all([publisherOf(t, 1), publisherOf(t, 1, { provider: id })])
  const [first, second] = await pair(t, [blocked, thirdParty])
  await first.admin('PUT', `/ingest/block/${blocked.id}`)
  await second.reload({ policy: { thirdParties: false } })
  await mend(second, (await only(first, second, { providers: [blocked.id] })).differences[0])
  const { providers } = await compared(first, second)
  assert.match(
    providers.flatMap(({ differences }) => differences.map(({ cause }) => cause)).join('\n'),
    /^the policy of the second refuses it: .*trustedPublishers.*$/
  )
})

test('what a publisher no longer serves is not checked', async (t) => {
  const publisher = await publisherOf(t, 4)
  const { chain } = publisher
  await chain.remove('context 1')
  const nodes = await pair(t, [publisher])
  publisher.fail(chain.steps[1].chunks[0], faults.status(404))
  const comparison = await compared(...nodes)
  assertAgree(comparison, 1)
  assert.equal(comparison.unsampled.advertisements, 1)
  for (const [cid, status, reason] of [
    [chain.steps[2].chunks[0], 404, /does not serve the entries of/],
    [chain.steps[2].chunks[0], 500, /cannot be read/],
    [chain.steps[0].cid, 404, /its chain cannot be read from \w+ down/]
  ]) {
    const heal = publisher.fail(cid, faults.status(status))
    const verdict = await only(...nodes)
    assert.equal(verdict.state, 'not checked')
    assert.match(verdict.reason, reason)
    heal()
  }
  publisher.head = chain.steps[0].cid
  assert.match((await only(...nodes)).reason, /no longer leads to/)
})

test('answers that are not plain', async (t) => {
  const publisher = await publisherOf(t, 2)
  await publisher.chain.setAddresses(['/ip4/10.0.0.9/tcp/1', '/ip6/2001:0db9::0:1/tcp/1', '/dns4/a.example.org/tcp/1'])
  const [first, second] = await pair(t, [publisher], { find: { readerPrivacy: true } })
  const isLookup = (url) => url.startsWith('/multihash/')

  await t.test('the order and spelling of addresses do not count', async (t) => {
    const respelled = JSON.stringify(['/dns4/a.example.org/tcp/1', '/ip6/2001:db9::1/tcp/1', '/ip4/10.0.0.9/tcp/1'])
    const proxy = await before(t, second, (_, text) => [200, text.replaceAll(/\["\/ip4\/10\.[^\]]*]/g, respelled)])
    assertAgree(await compared(first, proxy), 1)
  })

  await t.test('hidden private addresses are named as the cause', async (t) => {
    const proxy = await before(t, second, (_, text) => [200, text.replaceAll('"/ip4/10.0.0.9/tcp/1",', '')])
    assert.match((await only(first, proxy)).differences[0].cause, /hides private addresses/)
  })

  await t.test('a difference that has passed by the end does not count', async (t) => {
    const asked = new Set()
    const proxy = await before(t, second, (url) => (isLookup(url) && asked.size < asked.add(url).size ? [404, ''] : undefined))
    assertAgree(await compared(first, proxy), 1)
  })

  await t.test('a 429 is waited out, and a lasting 500 is an error and not a miss', async (t) => {
    let refusals = 3
    assertAgree(await compared(first, await before(t, second, (url) => (isLookup(url) && refusals-- > 0 ? [429, ''] : undefined))), 1)
    await assert.rejects(compared(first, await before(t, second, (url) => (isLookup(url) ? [500, ''] : undefined))), /answered 500/)
  })

  await t.test('two that find nothing do not agree', async (t) => {
    const blind = await Promise.all([first, second].map((node) => before(t, node, (url) => (isLookup(url) ? [404, ''] : undefined))))
    assert.match((await only(...blind)).reason, /neither indexer finds any sample/)
  })

  await t.test('one that answers only private lookups is asked so', async (t) => {
    const front = await before(t, second, (url, text) => (isLookup(url) ? [404, ''] : [200, text.replace('"IndexCount"', '"Other"')]))
    assertAgree(await compared(front, first), 1)
  })

  await t.test('an indexer on a public address cannot have a publisher on loopback dialed', { skip: withoutHosts }, async (t) => {
    const far = await Promise.all([first, second].map((node) => before(t, node, () => {}, PUBLIC)))
    publisher.requests.length = 0
    assert.equal((await only(...far)).state, 'not checked')
    assert.equal(publisher.requests.length, 0)
  })

  await t.test('no more requests are sent than the rate allows', async (t) => {
    const requests = []
    const proxy = await before(t, second, (url) => void requests.push(url))
    const start = performance.now()
    await compared(first, proxy, { rate: 5 })
    assert.ok(requests.length > 5 && requests.length <= 2 + (5 * (performance.now() - start)) / 1000)
  })
})
