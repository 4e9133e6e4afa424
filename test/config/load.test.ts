import assert from 'node:assert/strict'
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'
import { dataFolder, initFolder } from '../../src/config/folder.js'
import { loadOrCreateKey } from '../../src/config/identity.js'
import { loadConfig } from '../../src/config/load.js'
import { configSchema } from '../../src/config/schema.js'
import { root, scratch } from '../support/paths.js'

function load(content, options) {
  const path = scratch()
  writeFileSync(join(path, 'config.json'), content)
  return loadConfig({ path, ...options })
}

const CLEAN = '{\n  "p2p": { "topics": ["/a#b//c", "é"] },\n  "ingest": { "pollAfter": "1h30m" }\n}\n'
const utf16 = (text) => Buffer.from(text, 'utf16le')
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer)

test('a file gives the same configuration however it was saved', async () => {
  const clean = await load(CLEAN)
  assert.deepEqual(clean.p2p.topics, ['/a#b//c', 'é'])
  assert.equal(clean.ingest.pollAfter, 5_400_000)
  const forms = {
    'a byte-order mark': `\ufeff${CLEAN}`,
    'UTF-16LE': utf16(`\ufeff${CLEAN}`),
    'UTF-16BE': utf16(`\ufeff${CLEAN}`).swap16(),
    CRLF: CLEAN.replaceAll('\n', ' // note\r\n'),
    CR: CLEAN.replaceAll('\n', ' # it\'s "a note\r'),
    'block comments and blank lines': `\n\n/* a "b\n # c */${CLEAN}\n\n`,
    'trailing commas': CLEAN.replace('"é"]', '"é",],').replace('}\n}', '},\n}'),
    'no-break spaces': CLEAN.replaceAll('  ', '\u00a0\u00a0'),
    'a comment in a legacy code page': Buffer.concat([Buffer.from('// café\n', 'latin1'), Buffer.from(CLEAN)])
  }
  for (const [name, content] of Object.entries(forms)) assert.deepEqual(await load(content), clean, name)
})

test('UTF-32, and UTF-16 without its mark, are refused with the cause', async () => {
  for (const content of [utf16(CLEAN), utf32(`\ufeff${CLEAN}`), utf32(CLEAN).swap32()])
    await assert.rejects(load(content), { code: 'ERR_CONFIG', message: /config.json is not UTF-8 text; save it as UTF-8/ })
})

test('a missing file, one of comments and a new one all give the defaults', async () => {
  const defaults = await loadConfig({ path: scratch() })
  assert.equal(defaults.listen.admin, '/ip4/127.0.0.1/tcp/3002')
  assert.deepEqual(await load('// nothing\n'), defaults)
  const path = scratch()
  await initFolder(path)
  assert.deepEqual(await loadConfig({ path }), defaults)
})

test('overrides outrank the environment, which outranks the file', async () => {
  const config = await load('{"find": {"cacheSeconds": 1, "batchSize": 1, "webPage": false}}', {
    env: { IPNID_FIND_CACHE_SECONDS: '2', IPNID_FIND_BATCH_SIZE: ' 2 ', IPNID_FIND_WEB_PAGE: '' },
    overrides: { find: { cacheSeconds: 3, batchSize: undefined } }
  })
  assert.deepEqual([config.find.cacheSeconds, config.find.batchSize, config.find.webPage], [3, 2, false])
})

test("variables are read by their key's type", async () => {
  const { find, p2p, limits, admin, follow } = await loadConfig({
    env: {
      IPNID_FIND_READER_PRIVACY: 'Yes',
      IPNID_P2P_TOPICS: 'a, b',
      IPNID_FOLLOW_INDEXERS: '["http://a.invalid/x,y"]',
      IPNID_LIMITS_BLOCK_SIZE: '2MiB',
      IPNID_ADMIN_TOKEN: '12345678901234567890',
      IPNID_PATH: '/elsewhere',
      IPNID_ADMIN_SERVICE_HOST: 'set by Kubernetes'
    }
  })
  assert.deepEqual(
    [find.readerPrivacy, p2p.topics, follow.indexers, limits.blockSize, admin.token],
    [true, ['a', 'b'], ['http://a.invalid/x,y'], 2 << 20, '12345678901234567890']
  )
})

test('a value whose meaning is plain is taken in any type and case', async () => {
  const peer = 'QmQzqxhK82kAmKvARFZSkUVS6fo9sySaiogAnx5EnZ6ZmC'
  const loose = {
    log: { level: 'WARN', format: ' Json' },
    find: { cacheSeconds: '300', webPage: 'No', readerPrivacy: 1 },
    ingest: { pollAfter: '1 hour 30 min', requestsPerSecond: '0.5', overrides: { peer, concurrency: '2' } },
    policy: { except: peer, trustedPublishers: null },
    p2p: { topics: 'a, b' },
    store: { location: 'Memory', bufferSize: '16Mi' },
    cql: { consistency: 'QUORUM', password: ' 1 ' },
    follow: null
  }
  const exact = {
    log: { level: 'warn', format: 'json' },
    find: { cacheSeconds: 300, webPage: false, readerPrivacy: true },
    ingest: { pollAfter: '90m', requestsPerSecond: 0.5, overrides: [{ peer, concurrency: 2 }] },
    policy: { except: [peer] },
    p2p: { topics: ['a', 'b'] },
    store: { location: 'memory', bufferSize: 2 ** 24 },
    cql: { consistency: 'quorum', password: ' 1 ' }
  }
  assert.deepEqual(await load(JSON.stringify(loose)), configSchema.parse(exact))
  assert.equal((await loadConfig({ env: { IPNID_LOG_LEVEL: 'Warn' } })).log.level, 'warn')
})

test('a fault is named in one line, with where it is', async () => {
  const faults = [
    ['{"find": {"readrPrivacy": true}}', /config\.json: unknown key "find.readrPrivacy"; did you mean "find.readerPrivacy"\?$/],
    ['{"Listen": {}}', /did you mean "listen"\?$/],
    ['{"find": {"cache_seconds": 1}}', /did you mean "find.cacheSeconds"\?$/],
    ['{"ingest": {"dialPrivate": true}}', /did you mean "dialPrivate" inside "policy"\?$/],
    ['{"listen.finder": "none"}', /did you mean "finder" inside "listen"\?$/],
    [
      '{"ingest": {"overrides": [{"peer": "QmQzqxhK82kAmKvARFZSkUVS6fo9sySaiogAnx5EnZ6ZmC", "polAfter": "1h"}]}}',
      /"ingest.overrides.0.pollAfter"\?$/
    ],
    ['{"find": {"webPage": "maybe"}}', /find.webPage must be true or false$/],
    ['{"policy": {"allow": null}}', /policy.allow must be true or false$/],
    ['{"find": {"batchSize": "1,000"}}', /find.batchSize must be a/],
    ['{"find": {"batchSize": "1.000"}}', /find.batchSize must be a/],
    ['{"find": {"cacheSeconds": ""}}', /find.cacheSeconds must be a/],
    ['{"store": {"minFreeDisk": ""}}', /store.minFreeDisk must be a size/],
    ['{"ingest": {"pollAfter": "300"}}', /ingest.pollAfter must be a duration/],
    ['{"log": {"level": "loud"}}', /log.level must be one of/],
    ['{"listen": {"finder": "3000"}}', /listen.finder must be a multiaddr such as/],
    ['{"listen": {"finder": "/ip4/1.2.3/tcp/70000"}}', /listen.finder must be a multiaddr such as/],
    ['{"listen": {"p2p": "/ip4/0.0.0.0/tpc/1"}}', /listen.p2p must be multiaddrs/],
    ['{"find": {}\n "log": {}}', /line 2, column 2: comma expected$/],
    ['{“find”: {}}', /line 1, column 2: use straight double quotes/],
    ['{"find": {}, "find": {}}', /"find" is given twice$/],
    ['\n', /is empty/],
    ['{find: {}}', /need double quotes$/],
    ['```json\n{}\n```', /Markdown fence/],
    ['{"follow": {"replicaOf": "http://127.0.0.1:3000"}}', /a replica needs a secret.*IPNID_FOLLOW_TOKEN/],
    ['{"follow": {"replicaOf": "http://first.example.org", "token": "0123456789abcdef"}}', /follow.token would cross the internet/],
    ['[]', /expected a JSON object$/],
    [Buffer.from('{"p2p": {"topics": ["é"]}}', 'latin1'), /not UTF-8/],
    ['{"listen": {"admin": "/ip4/0.0.0.0/tcp/3002"}}', /beyond loopback, so it needs a token/]
  ]
  for (const [content, message] of faults) await assert.rejects(load(content), { code: 'ERR_CONFIG', message })
  await assert.rejects(loadConfig({ env: { IPNID_LISTEN_FINDR: 'none' } }), /did you mean IPNID_LISTEN_FINDER\?$/)
  await assert.rejects(loadConfig({ env: { IPNID_FIND_BATCH_SIZE: 'many' } }), /IPNID_FIND_BATCH_SIZE: find.batchSize must be a/)
})

test('a refusal does not repeat a secret', async () => {
  const contents = [
    '{"admin": {"token": "hunter2"}}',
    '{"admin": {"token": hunter2}}',
    '{"store": {"location": "cq://me:hunter2@db"}}',
    '{"follow": {"indexers": ["ftp://me:hunter2@a.invalid"]}}'
  ]
  for (const content of contents)
    await assert.rejects(load(content), (error) => error.code === 'ERR_CONFIG' && !error.message.includes('hunter2'))
})

test('every example configuration loads, and changes something', async () => {
  const examples = readdirSync(join(root, 'config')).filter((name) => name.endsWith('.jsonc'))
  assert.ok(examples.includes('mainnet.jsonc'))
  for (const name of examples) assert.notDeepEqual(await load(readFileSync(join(root, 'config', name))), await loadConfig({}), name)
})

test('the data folder is IPNID_PATH or ~/.ipnid', () => {
  assert.equal(dataFolder({}), join(homedir(), '.ipnid'))
  assert.equal(dataFolder({ IPNID_PATH: '~/index' }), join(homedir(), 'index'))
  assert.equal(dataFolder({ IPNID_PATH: 'here' }), join(process.cwd(), 'here'))
})

test('racing starts agree on one identity, which only its owner can read', async () => {
  const path = join(scratch(), 'new/folder')
  const [first, ...others] = await Promise.all([1, 2, 3, 4].map(() => initFolder(path)))
  for (const other of others) assert.ok(other.privateKey.equals(first.privateKey))
  assert.deepEqual([first.created, (await initFolder(path)).created], [true, false])
  assert.deepEqual(readdirSync(path).sort(), ['config.json', 'identity.key'])
  for (const name of readdirSync(path)) assert.equal(statSync(join(path, name)).mode & 0o777, 0o600)
})

test('a damaged key is reported and left as it is', async () => {
  const file = join(scratch(), 'identity.key')
  writeFileSync(file, 'not a key')
  await assert.rejects(loadOrCreateKey(file), { code: 'ERR_IDENTITY' })
  assert.equal(readFileSync(file, 'utf8'), 'not a key')
})

test('a time-out beyond what a timer takes is cut to that, and other durations are not', async () => {
  const long = '30d'
  const { http, limits, mirror, cql, ingest } = await loadConfig({
    overrides: {
      http: { requestTimeout: long, idleTimeout: long },
      limits: { stallTimeout: long },
      mirror: { timeout: long },
      cql: { timeout: long },
      ingest: { removeAfter: long }
    }
  })
  assert.deepEqual([http.requestTimeout, http.idleTimeout, limits.stallTimeout, mirror.timeout, cql.timeout], Array(5).fill(2 ** 31 - 1))
  assert.equal(ingest.removeAfter, 30 * 86_400_000)
})

test('a variable with a misspelt section is refused', async () => {
  await assert.rejects(loadConfig({ env: { IPNID_FNID_CACHE_SECONDS: '1' } }), /did you mean IPNID_FIND_CACHE_SECONDS\?/)
  await assert.rejects(loadConfig({ env: { IPNID_PAHT: '/data' } }), /did you mean IPNID_PATH\?/)
  await loadConfig({ env: { IPNID_PORT: 'tcp://10.0.0.1:3000', IPNID_SERVICE_HOST: '10.0.0.1' } })
})

test('a % in the password of a URL is named as the cause', async () => {
  for (const overrides of [{ follow: { indexers: ['http://u:50%off@a.invalid'] } }, { mirror: { read: ['http://u:50%off@a.invalid'] } }])
    await assert.rejects(loadConfig({ overrides }), ({ message }) => message.includes('%25') && !message.includes('off@'))
})
