import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { holds, MIB, snapshotsOf, startRelay, startSource } from '../maintenance/clone-scene.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { until } from '../support/wait.js'
import { folderBytes } from '../support/disk.js'
import { without } from '../support/tools.js'
import { authorityFile, HTTPS, issue } from '../tls/support.js'
import { json, output, refuses } from './run.js'

const TOKEN = 'a-token-of-twenty-two!'
const env = { IPNID_ADMIN_TOKEN: TOKEN }

test('restore URL', async (t) => {
  const { node, chain } = await startSource(t, {}, { start: startDaemon })
  await node.admin('PUT', '/freeze')
  await node.restart({ admin: { token: TOKEN } })

  await t.test('needs the token, and copies the store with its settings but no key', async (t) => {
    const [path, url] = [scratch(), node.addresses.admin]
    await refuses(/401: it needs its admin.token in IPNID_ADMIN_TOKEN/, { path }, 'restore', url)
    await refuses(/401: IPNID_ADMIN_TOKEN is not its/, { path, env: { IPNID_ADMIN_TOKEN: 'wrong' } }, 'restore', url)
    assert.deepEqual([readdirSync(path), snapshotsOf(node)], [[], []])
    assert.match(await output({ path, env }, 'restore', new URL(url).host), /^Restored [\d.]+ MiB from http/)
    await refuses(/already holds a store/, { path, env }, 'restore', url)

    assert.deepEqual(readdirSync(path), ['store'])
    const secrets = [readFileSync(join(node.path, 'identity.key')).subarray(4, 36), TOKEN]
    for (const file of readdirSync(path, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile()))
      assert.ok(!secrets.some((secret) => readFileSync(join(file.parentPath, file.name)).includes(secret)), file.name)
    const copy = await startNode(t, {}, { path })
    await copy.answersAs(chain)
    assert.notEqual(copy.id, node.id)
    assert.equal((await copy.status()).Frozen, true)
  })

  await t.test('resumes after it and its source were killed', async (t) => {
    const [relay, path] = [await startRelay(t, node), scratch()]
    relay.at(3.5 * MIB, () => child.exited)
    const child = new Child(process.execPath, [bin, 'restore', relay.url], { env: { ...env, IPNID_PATH: path } })
    await until('three blocks are written', () => folderBytes(join(path, 'store.incoming/files')) >= 3 * MIB)
    await Promise.all([child.kill(), node.kill()])
    assert.deepEqual([readdirSync(path), snapshotsOf(node).length], [['store.incoming'], 1])
    await refuses(/cannot reach .* nothing listens there.*kept in/, { path, env }, 'restore', node.addresses.admin)
    await node.start()
    assert.deepEqual(snapshotsOf(node), [])
    const { Bytes, Fetched } = await json({ path, env }, 'restore', node.addresses.admin)
    assert.ok(Fetched <= Bytes - 2 * MIB, `${Fetched} of ${Bytes}`)
    await holds(t, path, chain)
  })

  await t.test('draws a progress bar on a terminal', { skip: process.platform !== 'linux' || without('script') }, async () => {
    const relay = await startRelay(t, node)
    relay.at(2.5 * MIB, () => child.prints('MiB of'))
    const command = `"${process.execPath}" "${bin}" restore ${relay.url}`
    const child = new Child('script', ['-qec', `stty cols 100; ${command}`, '/dev/null'], {
      env: { ...env, PATH: process.env.PATH, IPNID_PATH: scratch() }
    })
    assert.equal((await child.exited).code, 0)
    assert.match(child.stdout, /Copying .* [\d.]+ MiB of [\d.]+ MiB[^]*Restored/)
  })

  await t.test('takes https from a certificate that it trusts, and no other', { skip: without('openssl') }, async (t) => {
    await node.restart({ listen: { admin: HTTPS }, tls: issue().files })
    const [path, url] = [scratch(), node.addresses.admin]
    await refuses(/cannot reach https:.*NODE_EXTRA_CA_CERTS/, { path, env }, 'restore', url)
    await output({ path, env: { ...env, NODE_EXTRA_CA_CERTS: authorityFile() } }, 'restore', `${url}/`)
    await holds(t, path, chain)
  })
})
