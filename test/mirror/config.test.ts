import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { loadConfig } from '../../src/config/load.js'
import { readStoretheindex } from '../../src/config/storetheindex.js'
import { createPeer } from '../support/chain.js'
import { scratch } from '../support/paths.js'

const CAR_MIRROR = '/ip4/127.0.0.1/tcp/3005'

async function takenOver(AdvertisementMirror) {
  const file = join(scratch(), 'config')
  const PrivKey = Buffer.from(privateKeyToProtobuf((await createPeer()).key)).toString('base64')
  writeFileSync(file, JSON.stringify({ Identity: { PrivKey }, Addresses: { CarMirror: CAR_MIRROR }, Ingest: { AdvertisementMirror } }))
  const { settings, unused } = await readStoretheindex(file, {})
  return { ...(await loadConfig({ overrides: settings })), unused }
}

test("storetheindex's mirror settings are taken over", async () => {
  const Storage = { Type: 'local', Local: { BasePath: '/var/mirror', DefaultPathSplit: [11, 2] } }
  const Retrieval = { Type: 's3', S3: { BucketName: 'cars', Region: 'eu-west-1', AccessKey: 'key', SecretKey: 'secret' } }
  const FallbackRetrieval = { Type: 'http', HTTP: { BaseURL: 'http://old.invalid:3005/carmirror/' } }
  const { mirror, listen, unused } = await takenOver({ Read: true, Write: true, Compress: 'none', Storage, Retrieval, FallbackRetrieval })
  assert.deepEqual(mirror, {
    write: '/var/mirror',
    read: ['s3://cars', 'http://old.invalid:3005/carmirror/'],
    compress: 'none',
    keepRemoved: 604_800_000,
    timeout: 2000,
    s3Endpoint: '',
    s3Region: 'eu-west-1',
    s3AccessKey: 'key',
    s3SecretKey: 'secret'
  })
  assert.deepEqual([listen.carMirror, unused], [CAR_MIRROR, []])

  const off = await takenOver({ Read: false, Write: false, Storage, Retrieval })
  assert.deepEqual([off.mirror.write, off.mirror.read, off.listen.carMirror], ['', [], 'none'])
  await assert.rejects(takenOver({ Write: true, Storage: { Type: 'local' } }), /Storage.Local.BasePath is not set/)
})

test("storetheindex's newer mirror keys are taken over", async () => {
  const Main = { Type: 'local', Local: { BasePath: '/var/mirror', DefaultPathSplit: [11, 2] }, Compress: 'none' }
  const web = { Type: 'http', HTTP: { BaseURL: 'https://old.invalid/carmirror/' }, Compress: 'gzip' }
  const bucket = { Type: 's3', S3: { BucketName: 'cars', Region: 'eu-west-1' }, Compress: 'none' }
  const cases = [
    ['readwrite', [web, bucket], '/var/mirror', ['/var/mirror', web.HTTP.BaseURL, 's3://cars']],
    ['write', web, '/var/mirror', [web.HTTP.BaseURL]],
    ['read', [], '', ['/var/mirror']],
    ['read', { Type: '', Compress: '' }, '', ['/var/mirror']],
    ['readwrite', null, '/var/mirror', ['/var/mirror']]
  ]
  for (const [MainMode, External, write, read] of cases) {
    const { mirror, unused } = await takenOver({ MainMode, Main, External })
    assert.deepEqual([mirror.write, mirror.read, mirror.compress], [write, read, 'none'])
    assert.deepEqual(unused, [])
  }
  const { mirror, unused } = await takenOver({ MainMode: 'none', Main: { Compress: 'gzip' }, External: [{ ...bucket, Novel: 1 }] })
  assert.deepEqual([mirror.write, mirror.read, mirror.compress, mirror.s3Region], ['', ['s3://cars'], 'gzip', 'eu-west-1'])
  assert.deepEqual(unused, ['Ingest.AdvertisementMirror.External[0].Novel'])
  await assert.rejects(takenOver({ MainMode: 'rw', Main }), /MainMode must be one of/)
  await assert.rejects(takenOver({ MainMode: 'read', Main, Write: true }), /both MainMode and the older/)
  await assert.rejects(takenOver({ External: [web, { Type: 'http' }] }), /External\[1].HTTP.BaseURL is not set/)
})

test('a location that cannot work is refused', async () => {
  const refused = (overrides, message) => assert.rejects(loadConfig({ overrides }), message)
  await refused({ mirror: { write: 'https://example.invalid/cars' } }, /mirror.write must be a folder or/)
  for (const location of ['s3://', 's3:/bucket', 'gs://bucket', 'http:/host'])
    await refused({ mirror: { read: [location] } }, /an HTTP URL/)
  await refused({ listen: { carMirror: CAR_MIRROR } }, /--mirror-write/)
  await refused({ mirror: { s3AccessKey: 'key' } }, /go together/)
})
