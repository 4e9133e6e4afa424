import { privateKeyToProtobuf } from '@libp2p/crypto/keys'
import assert from 'node:assert/strict'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { createPeer } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { json, output, refuses } from './run.js'

const [old, other] = await Promise.all([createPeer(), createPeer()])
const PrivKey = Buffer.from(privateKeyToProtobuf(old.key)).toString('base64')
const PEER = `/dns4/peer.invalid/tcp/3003/p2p/${other.id}`

function storetheindex(config) {
  const folder = scratch()
  writeFileSync(join(folder, 'config'), JSON.stringify({ Version: 2, Identity: { PeerID: old.id, PrivKey }, ...config }))
  return folder
}

test('init creates an identity and a configuration, once', async () => {
  const path = join(scratch(), 'new')
  const first = await json({ path }, 'init', '--listen-p2p', 'none')
  assert.deepEqual(readdirSync(path).sort(), ['config.json', 'identity.key'])
  assert.deepEqual(await json({ path }, 'init'), { ...first, Created: false })
  await refuses(/config.json exists and is left as it is/, { path }, 'init', '--listen-admin', 'none')
  assert.deepEqual((await loadConfig({ path })).listen, { ...(await loadConfig({})).listen, p2p: 'none' })
})

test("a storetheindex's identity, addresses, policy and peers are taken over, and the rest is listed", async () => {
  const source = storetheindex({
    Addresses: {
      Admin: '/ip4/0.0.0.0/tcp/4002',
      Finder: '/ip4/0.0.0.0/tcp/4000',
      Ingest: 'none',
      P2PAddr: '/ip4/0.0.0.0/tcp/4003',
      NoResourceManager: false
    },
    Bootstrap: { Peers: [PEER], MinimumPeers: 4 },
    Peering: { Peers: [PEER] },
    Discovery: {
      Policy: {
        Allow: false,
        Except: [other.id],
        Publish: false,
        PublishExcept: [old.id],
        PublishersForProvider: [{ Provider: other.id }]
      },
      PollInterval: '12h0m0s',
      DeactivateAfter: '48h0m0s',
      PollRetryAfter: '0s',
      PollOverrides: [{ ProviderID: other.id, Interval: '1m0s', RetryAfter: '0s', DeactivateAfter: '1h0m0s' }]
    },
    Indexer: { CacheSize: 300_000, DHStoreURL: '' },
    Ingest: {
      PubSubTopic: '/indexer/ingest/testnet',
      ResendDirectAnnounce: true,
      AdvertisementMirror: { Storage: { S3: { SecretKey: 'hunter2' } } }
    }
  })
  const path = scratch()
  const printed = await output({ path }, 'init', '--from-storetheindex', join(source, 'config'))
  const { listen, policy, p2p, ingest, admin } = await loadConfig({ path })

  assert.equal((await json({ path }, 'init')).ID, old.id)
  assert.deepEqual(listen, {
    finder: '/ip4/0.0.0.0/tcp/4000',
    ingest: 'none',
    admin: '/ip4/0.0.0.0/tcp/4002',
    carMirror: 'none',
    p2p: '/ip4/0.0.0.0/tcp/4003'
  })
  assert.deepEqual([policy.allow, policy.except, policy.thirdParties, policy.trustedPublishers], [false, [other.id], false, [old.id]])
  assert.deepEqual([p2p.bootstrap, p2p.peering, p2p.topics, p2p.relayAnnounces], [[PEER], [PEER], ['/indexer/ingest/testnet'], true])
  assert.deepEqual([ingest.pollAfter, ingest.hideAfter, ingest.pollRetry], [12 * 36e5, 48 * 36e5, 5 * 36e5])
  assert.deepEqual(ingest.overrides, [{ peer: other.id, pollAfter: 60_000, hideAfter: 36e5 }])
  assert.deepEqual(printed.match(/(?<=^ {2}).*/gm), [
    'Discovery.Policy.PublishersForProvider',
    'Indexer.CacheSize',
    'Ingest.AdvertisementMirror.Storage.S3.SecretKey'
  ])
  assert.match(printed, /Note: .*needs a token[^]*Note: .*who may publish/)
  for (const secret of ['hunter2', PrivKey, admin.token]) assert.ok(!printed.includes(secret))

  await refuses(/identity.key exists and is left as it is/, { path }, 'init', '--from-storetheindex', source)
})

test('the key may be in a file of its own, and bootstrapping that was off stays off', async () => {
  const source = storetheindex({ Identity: {}, Bootstrap: { Peers: [PEER], MinimumPeers: 0 } })
  await refuses(/no Identity.PrivKey/, {}, 'init', '--from-storetheindex', source)
  writeFileSync(join(source, 'key'), privateKeyToProtobuf(old.key))
  const path = scratch()
  assert.equal(
    (await json({ path, env: { STORETHEINDEX_PRIV_KEY_PATH: join(source, 'key') } }, 'init', '--from-storetheindex', source)).ID,
    old.id
  )
  assert.deepEqual((await loadConfig({ path })).p2p.bootstrap, [])
})

test('a source that cannot be taken over leaves nothing behind', async () => {
  const path = scratch()
  await refuses(
    /its private key is that of/,
    { path },
    'init',
    '--from-storetheindex',
    storetheindex({ Identity: { PeerID: other.id, PrivKey } })
  )
  await refuses(
    /"nonsense" is not a peer ID/,
    { path },
    'init',
    '--from-storetheindex',
    storetheindex({ Discovery: { Policy: { Except: ['nonsense'] } } })
  )
  assert.deepEqual(readdirSync(path), [])
})
