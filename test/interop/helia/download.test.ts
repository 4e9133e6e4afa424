import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { folderOf, jsonLines, startCommand } from '../../publisher/support.js'
import { digests } from '../../support/chain.js'
import { startNode } from '../../support/node.js'
import { installHelia } from './install.js'

test("@helia/verified-fetch downloads a published folder's files, knowing only the find URL", async (t) => {
  const script = await installHelia()
  const node = await startNode(t)
  const files = { 'docs/read me.txt': Buffer.from('hello from ipnid'), 'large.bin': digests('large', 80_000) }
  const publisher = startCommand(t, node.path, ['publish', folderOf(files), '--announce', node.addresses.ingest, '--json'])
  await publisher.prints('"state":"indexed"')
  const [
    {
      roots: [root]
    }
  ] = jsonLines(publisher.stdout)

  const urls = Object.keys(files).map((name) => `ipfs://${root}/${encodeURI(name)}`)
  const { stdout } = await promisify(execFile)(process.execPath, [script, node.addresses.finder, ...urls], { maxBuffer: 2 ** 24 })
  const downloads = jsonLines(stdout)
  assert.deepEqual(
    downloads.map(({ status }) => status),
    [200, 200]
  )
  for (const [index, content] of Object.values(files).entries()) assert.ok(Buffer.from(downloads[index].body, 'base64').equals(content))
})
