import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { runCommand, startCommand } from '../publisher/support.js'
import { root, scratch } from '../support/paths.js'
import { inOwnNetwork } from './own-network.js'

/** The arguments of the README's first `ipnid <name>`. We start the command ourselves: a first `npx` would build dist again. */
function argumentsOf(name) {
  const { scripts } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const readme = readFileSync(join(root, 'README.md'), 'utf8').replaceAll('npm start', scripts.start.replace(/^node \S+/, 'npx ipnid'))
  const line = new RegExp(`^(?:.*&& )?npx ipnid (${name}\\b[^#\\n]*)`, 'm').exec(readme)
  assert.ok(line, `the README shows "npx ipnid ${name}"`)
  return line[1].match(/<[^>]+>|\S+/g)
}

async function followReadme(t) {
  const path = scratch()
  await startCommand(t, path, argumentsOf('daemon'), { cwd: root }).prints('ipnid is ready')
  const publisher = startCommand(t, path, argumentsOf('publish'), { cwd: root })
  await publisher.prints('Indexed by')
  const [cid, id] = ['Root CID', 'Peer ID'].map((label) => new RegExp(`^${label}: (\\S+)`, 'm').exec(publisher.stdout)[1])
  const { code, stdout, stderr } = await runCommand(
    t,
    path,
    argumentsOf('find').map((word) => (/^(<|baf)/.test(word) ? cid : word))
  )
  assert.equal(code, 0, stderr)
  assert.ok(stdout.includes(id), stdout)
}

test("the README's example publishes a file and finds it", inOwnNetwork(import.meta.url, followReadme))
