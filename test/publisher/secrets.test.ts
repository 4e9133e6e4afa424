import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import assert from 'node:assert/strict'
import { generateKeyPairSync } from 'node:crypto'
import { copyFileSync, cpSync, linkSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { loadOrCreateAdminToken } from '../../src/config/admin-token.js'
import { initFolder } from '../../src/config/folder.js'
import { Secrets } from '../../src/publisher/content/secrets.js'
import { commit, openDatabase, putJson, recordsUnder } from '../../src/publisher/chain/database.js'
import { scratch } from '../support/paths.js'
import { without } from '../support/tools.js'
import { HTTPS, issue } from '../tls/support.js'
import { all, blockOf, carOf, fileOf, folderOf, LOOPBACK, openPublisher, rawUrl, runCommand, startCommand, statusAt } from './support.js'

const REFUSED = { code: 'ERR_BAD_SOURCE', message: /holds a key, a token or ipnid's own data/ }
const SECRETS = ['identity.key', 'config.json', 'admin.token', 'publisher/identity.key', 'publisher/control.json']
const statusOfBytes = async (publisher, bytes) => statusAt(rawUrl(publisher, (await blockOf(bytes)).cid))

/** A data folder with each of `SECRETS`, and its publisher. */
async function dataFolder(t, path = scratch()) {
  await initFolder(path)
  await loadOrCreateAdminToken(path)
  writeFileSync(join(path, 'config.json'), `// mine\n{ "admin": { "token": "the token of ${path}" }, }`)
  const publisher = await openPublisher(t, { path })
  writeFileSync(join(path, 'publisher/control.json'), JSON.stringify({ port: 1, token: path, pid: 1 }))
  return publisher
}

test("no data folder's key or token is published, by its name, a link or a copy", async (t) => {
  const [publisher, other] = [await dataFolder(t), await dataFolder(t)]
  for (const path of [publisher.path, other.path]) {
    for (const name of ['', 'publisher', 'publisher/chain/CURRENT']) await assert.rejects(publisher.add([join(path, name)]), REFUSED)
    for (const secret of SECRETS.map((name) => join(path, name))) {
      const folder = folderOf({ page: 'page' })
      const [symbolic, hard, copy] = [join(scratch(), 'symbolic'), join(folder, 'hard'), join(folder, 'copy')]
      symlinkSync(secret, symbolic)
      linkSync(secret, hard)
      copyFileSync(secret, copy)
      for (const named of [secret, symbolic, hard, copy]) await assert.rejects(publisher.add([fileOf('other'), named]), REFUSED, named)
      const [{ entries, warnings }] = await publisher.add([folder])
      assert.deepEqual([entries, warnings], [2, ['copy', 'hard'].map((name) => `${name} holds a key or a token, and is left out`)])
      assert.equal(await statusOfBytes(publisher, readFileSync(secret)), 404)
    }
  }
  assert.equal((await all(publisher.contexts())).length, 1)
})

test('another data folder, or a backup, is left out of a folder that holds it', async (t) => {
  const [publisher, folder] = [await openPublisher(t), folderOf({ page: 'page' })]
  await (await dataFolder(t, join(folder, 'node'))).stop()
  cpSync(join(folder, 'node/publisher'), join(folder, 'backup/publisher'), { recursive: true })
  const [{ entries, warnings }] = await publisher.add([folder], { hidden: true })
  assert.deepEqual([entries, warnings], [2, ['backup', 'node'].map((name) => `${name} is an ipnid data folder, and is left out`)])
})

test('a wildcard over the data folder publishes nothing', async (t) => {
  const path = scratch()
  await initFolder(path)
  await startCommand(t, path, ['publish', fileOf('a')]).prints('Serving: ')
  for (const folder of [path, join(path, 'publisher')]) {
    const { code, stdout, stderr } = await runCommand(t, path, ['publish', ...readdirSync(folder).map((name) => join(folder, name))])
    assert.deepEqual([code, stdout], [1, ''])
    assert.match(stderr, REFUSED.message)
  }
})

test('the TLS key is left out, in any encoding, and its certificate is not', { skip: without('openssl') }, async (t) => {
  const { cert, key } = issue()
  const folder = folderOf({ cert, key: Buffer.from(`\ufeffmy key\n${key}`, 'utf16le'), former: issue().key })
  const publisher = await openPublisher(t, {
    listen: [LOOPBACK, HTTPS],
    tls: { certFile: join(folder, 'cert'), keyFile: join(folder, 'key') }
  })
  assert.equal((await publisher.add([folder]))[0].entries, 2)
  for (const name of readdirSync(folder))
    assert.equal(await statusOfBytes(publisher, readFileSync(join(folder, name))), name === 'cert' ? 200 : 404)
})

test("a CAR that holds the publisher's own key is refused", async (t) => {
  const publisher = await openPublisher(t)
  const key = readFileSync(join(publisher.path, 'publisher/identity.key'))
  await assert.rejects(publisher.add([fileOf(carOf([await blockOf(key)]))]), REFUSED)
})

test('a file that is swapped for a key after it was published gives nothing', async (t) => {
  const publisher = await openPublisher(t)
  const key = join(publisher.path, 'publisher/identity.key')
  const file = fileOf(Buffer.alloc(readFileSync(key).length))
  const [{ roots }] = await publisher.add([file])
  rmSync(file)
  symlinkSync(key, file)
  assert.deepEqual([await statusAt(rawUrl(publisher, roots[0])), await statusOfBytes(publisher, readFileSync(key))], [404, 404])
})

test('a key that an earlier release has published is withdrawn', async (t) => {
  const key = privateKeyToProtobuf(await generateKeyPair('Ed25519'))
  const first = await openPublisher(t)
  const screening = t.mock.method(Secrets.prototype, 'inFile', () => false)
  await first.add([folderOf({ 'sub/key': key }), fileOf(key), fileOf('harmless')])
  screening.mock.restore()
  assert.equal(await statusOfBytes(first, key), 404)
  await first.stop()
  const db = await openDatabase(join(first.path, 'publisher/chain'))
  for (const [id, record] of await all(recordsUnder(db, 'context/'))) {
    for (const source of record.sources) source.inodes = source.parent = undefined
    await commit(db, (batch) => putJson(batch, `context/${id}`, record))
  }
  await db.close()
  const second = await openPublisher(t, { path: first.path })
  assert.deepEqual(
    (await all(second.contexts())).map(({ sources }) => sources[0].bytes),
    ['harmless'.length]
  )
})

test('files that only look like secrets are published', async (t) => {
  const { publicKey } = generateKeyPairSync('ed25519')
  const files = {
    'config.json': '{ "token": "ERC-20", "admin": {} }',
    'public.pem': publicKey.export({ type: 'spki', format: 'pem' }),
    'guide.md': 'A key starts with\n-----BEGIN PRIVATE KEY-----\n',
    'store/a.bin': Buffer.of(8, 1, 0x12, 1, 0),
    'deep.json': `{"token":${'['.repeat(60_000)}`
  }
  const [{ entries, warnings }] = await (await openPublisher(t)).add([folderOf(files)])
  assert.deepEqual([entries, warnings], [7, []])
})
