import assert from 'node:assert/strict'
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { checkStore } from '../../src/maintenance/check.js'
import { refuses } from '../cmd/run.js'
import { startDaemon } from '../support/daemon.js'
import { startNode } from '../support/node.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { without } from '../support/tools.js'
import { treeOf } from '../support/tree.js'

const COMMANDS = [['daemon'], ['check'], ['check', '--repair'], ['migrate', '--to', 'cql://127.0.0.1:1/ipnid']]

for (const [errno, message] of Object.entries({
  EAGAIN: /in use by another/,
  EACCES: /in use by another/,
  ENOLCK: /cannot be locked.*No locks/
})) {
  test(`a command whose lock gives ${errno} touches no file`, { skip: without('strace') }, async (t) => {
    const { path, child } = await startDaemon(t)
    mkdirSync(join(path, 'store/runs/9.unfinished'), { recursive: true })
    // The daemon's own writes would hide the command's.
    child.process.kill('SIGSTOP')
    const [before, trace] = [treeOf(path), join(scratch(), 'trace')]
    const locks = ['lock', 'records'].flatMap((name) => ['-P', join(path, 'store', name, 'LOCK')])
    const strace = ['-f', '--seccomp-bpf', '-o', trace, ...locks, '-e', 'trace=fcntl', '-e', `inject=fcntl:error=${errno}`]
    for (const args of errno === 'EACCES' ? COMMANDS : COMMANDS.slice(0, 1)) {
      const second = new Child('strace', [...strace, process.execPath, bin, ...args], { env: { PATH: process.env.PATH, IPNID_PATH: path } })
      t.after(() => second.kill())
      assert.equal((await second.exited).code, 1)
      assert.match(second.stderr, message)
      assert.match(readFileSync(trace, 'utf8'), /F_SETLK.*INJECTED/)
      assert.deepEqual(treeOf(path), before)
    }
  })
}

test('a second opening in the same process, by any path, is refused and leaves the lock held', async (t) => {
  const { path } = await startNode(t)
  const alias = join(scratch(), 'alias')
  symlinkSync(path, alias)
  for (const each of [path, alias]) await assert.rejects(checkStore(each), { code: 'ERR_STORE_LOCKED' })
  await refuses(/in use by another process/, { path }, 'check')
})
