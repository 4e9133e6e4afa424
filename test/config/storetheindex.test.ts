/** The expected values are what storetheindex's config.Load, registry.New and daemon command make of each file. */
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { loadConfig } from '../../src/config/load.js'
import { readStoretheindex } from '../../src/config/storetheindex.js'
import { scratch } from '../support/paths.js'

const HOUR = 36e5
const ID = 'QmQzqxhK82kAmKvARFZSkUVS6fo9sySaiogAnx5EnZ6ZmC'
const folder = scratch()
const env = { STORETHEINDEX_PRIV_KEY_PATH: join(folder, 'key') }
writeFileSync(env.STORETHEINDEX_PRIV_KEY_PATH, privateKeyToProtobuf(await generateKeyPair('Ed25519')))

async function taken(content) {
  writeFileSync(join(folder, 'config'), typeof content === 'string' ? content : JSON.stringify(content))
  const { settings, notes, unused } = await readStoretheindex(folder, env)
  return { ...(await loadConfig({ overrides: JSON.parse(JSON.stringify(settings)) })), notes: notes.join('\n'), unused }
}

test('FilterIPs keeps private addresses out of answers', async () => {
  for (const FilterIPs of [true, false]) {
    const { find, unused } = await taken({ Discovery: { FilterIPs } })
    assert.deepEqual([find.publicAddressesOnly, unused], [FilterIPs, []])
  }
})

test('no provider is hidden or removed sooner than storetheindex would, and its default deletes nothing', async () => {
  const cases = [
    [{}, 168, undefined],
    [{ PollStopAfter: '336h0m0s', DeactivateAfter: '168h0m0s' }, 168, undefined],
    [{ PollStopAfter: '24h' }, 168, 168],
    [{ DeactivateAfter: '500h' }, 500, undefined],
    [{ DeactivateAfter: '500h', PollStopAfter: '400h' }, 500, 500],
    [{ DeactivateAfter: '0s', PollStopAfter: '168h0m0s' }, 336, undefined],
    [{ DeactivateAfter: null, PollStopAfter: '0' }, 168, undefined],
    [{ DeactivateAfter: '1h', PollStopAfter: '2h' }, 1, 2]
  ]
  for (const [Discovery, ...hours] of cases) {
    const { ingest } = await taken({ Discovery })
    assert.deepEqual([ingest.hideAfter / HOUR, ingest.removeAfter && ingest.removeAfter / HOUR], hours, JSON.stringify(Discovery))
  }
  const overrideOf = async (...entries) =>
    (await taken({ Discovery: { PollOverrides: entries.map((entry) => ({ ProviderID: ID, ...entry })) } })).ingest.overrides
  assert.deepEqual(await overrideOf({ Interval: '1h' }, { StopAfter: '1h' }), [{ peer: ID, removeAfter: 168 * HOUR }])
  assert.deepEqual(await overrideOf({ DeactivateAfter: '400h' }), [{ peer: ID, hideAfter: 400 * HOUR }])
  const { ingest, notes } = await taken({
    Discovery: { PollStopAfter: '200h', PollOverrides: [{ ProviderID: ID, DeactivateAfter: '400h' }] }
  })
  assert.deepEqual(ingest.overrides, [{ peer: ID, hideAfter: 400 * HOUR, removeAfter: 400 * HOUR }])
  assert.match(notes, /silent for 200h is deleted/)
  assert.match((await taken({ Discovery: { PollStopAfter: '336h0m0s' } })).notes, /never deleted; to delete them, set ingest.removeAfter/)
})

test("every spelling of Go's durations is read", async () => {
  const spellings = { '.5h': HOUR / 2, '+1.h': HOUR, '1m0.5s': 60_500, '2500µs': 3, '1500000us': 1500, '1ns': 1, '0h0m0s': 24 * HOUR }
  for (const [PollInterval, expected] of Object.entries(spellings))
    assert.equal((await taken({ Discovery: { PollInterval } })).ingest.pollAfter, expected, PollInterval)
})

test('a zero limit is the default, and a negative one is out of reach', async () => {
  const limitsOf = async (number, ApiReadTimeout) => {
    const { http, limits } = await taken({ Finder: { MaxConnections: number, ApiReadTimeout }, Ingest: { EntriesDepthLimit: number } })
    return [http.connections, limits.chunks, http.requestTimeout]
  }
  assert.deepEqual(await limitsOf(0, '0s'), [8000, 65_536, 30_000])
  assert.deepEqual(await limitsOf(-1, '-1s'), [1e9, 1e9, 168 * HOUR])
})

test('keys match in any case, repeated objects merge, the last value counts, and what follows is ignored', async () => {
  const { policy, log } = await taken(`{
    "Discovery": {"Policy": {"Allow": true, "Publish": false, "Except": ["${ID}"]}},
    "discovery": {"POLICY": {"allow": false, "Publish": null, "Except": null}},
    "Logging": {"Level": "debug", "Level": "WARNING"}
  }} left by an editor`)
  assert.deepEqual([policy.allow, policy.thirdParties, policy.except, log.level], [false, false, [], 'warn'])
})

test('peers are respelled, and what cannot be carried over is noted', async () => {
  const listed = await taken({ Bootstrap: { Peers: [`/dns4/a.invalid/tcp/1/ipfs/${ID}/`, `/p2p/${ID}`], MinimumPeers: 9 } })
  assert.deepEqual([listed.p2p.bootstrap, listed.p2p.minPeers], [[`/dns4/a.invalid/tcp/1/p2p/${ID}`], 9])
  assert.match(listed.notes, /^\/p2p\/\w+ in Bootstrap.Peers has no address to dial.*$/)
  assert.match((await taken({})).notes, /built-in list/)
  assert.equal((await taken({ Bootstrap: { Peers: null } })).notes, '')
})

test('what storetheindex turns off by itself stays off', async () => {
  const { p2p, ingest, notes } = await taken({
    Addresses: { P2PAddr: 'none' },
    Discovery: { UseAssigner: true },
    Ingest: { ResendDirectAnnounce: true }
  })
  assert.deepEqual([p2p.relayAnnounces, ingest.enabled], [false, false])
  assert.match(notes, /ingest.enabled is false[^]*no assigner/)
})

test('what Go refuses is refused by its key or its place', async () => {
  const faults = [
    [{ Discovery: { PollInterval: '7d' } }, /Discovery.PollInterval must be a duration/],
    [{ Discovery: { Policy: { Allow: 'false' } } }, /Discovery.Policy.Allow must be true or false/],
    [{ Peering: { Peers: [1] } }, /Peering.Peers must be a list of texts/],
    [{ Logging: { Level: 'loud' } }, /Logging.Level must be one of/],
    ['{"Discovery": {"FilterIPs": true}', /line 1, column 34: close brace expected/],
    ['{"Discovery": {"FilterIPs": true},', /line 1/]
  ]
  for (const [content, message] of faults) await assert.rejects(taken(content), { code: 'ERR_CONFIG', message })
})
