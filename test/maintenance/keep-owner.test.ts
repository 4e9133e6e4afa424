/** Commands that root runs on another user's data folder, as under `sudo`. */
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { chownSync, lchownSync, lstatSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { test } from 'node:test'
import { output } from '../cmd/run.js'
import { startNode } from '../support/node.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'

const USER = 61_234

function folderOfUser() {
  const path = scratch()
  chownSync(path, USER, USER)
  return path
}

function whyNoOtherUser() {
  try {
    return !folderOfUser()
  } catch {
    return 'only root can give a folder to another user'
  }
}

const skip = whyNoOtherUser()
const notUsers = (path) =>
  readdirSync(path, { recursive: true, encoding: 'utf8' }).filter((name) => {
    const { uid, gid } = lstatSync(join(path, name))
    return uid !== USER || gid !== USER
  })

test("restore and check leave their files to the folder's owner, and root's own to root", { skip }, async (t) => {
  const [node, backup, path, elsewhere] = [await startNode(t), scratch(), folderOfUser(), scratch()]
  await node.admin('POST', '/backup', { Folder: backup })
  writeFileSync(join(path, 'tls.key'), '')
  // What a killed restore has left.
  mkdirSync(join(path, 'store.incoming/files/records'), { recursive: true })
  await output({ path }, 'restore', backup)
  assert.deepEqual(notUsers(path), ['tls.key'])

  symlinkSync(elsewhere, join(path, 'link'))
  lchownSync(join(path, 'link'), USER, USER)
  for (const flags of [[], ['--repair']]) {
    await output({ path }, 'check', ...flags)
    assert.deepEqual(notUsers(path), ['tls.key'])
  }
  assert.equal(statSync(elsewhere).uid, 0)
})

test('so does a restore that is interrupted', { skip }, async (t) => {
  const [path, silent] = [folderOfUser(), createServer().listen(0, '127.0.0.1')]
  t.after(() => silent.close())
  await once(silent, 'listening')
  const child = new Child(process.execPath, [bin, 'restore', `http://127.0.0.1:${silent.address().port}`], { env: { IPNID_PATH: path } })
  await once(silent, 'request')
  child.process.kill('SIGINT')
  await child.exited
  assert.deepEqual([child.process.signalCode, readdirSync(path), notUsers(path)], ['SIGINT', ['store.incoming'], []])
})

test('so does init', { skip }, async () => {
  const path = folderOfUser()
  await output({ path }, 'init')
  assert.deepEqual([readdirSync(path).sort(), notUsers(path)], [['config.json', 'identity.key'], []])
})
