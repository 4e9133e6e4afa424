import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { subset } from 'semver'
import { output, refuses } from '../cmd/run.js'
import { fileOf, jsonLines } from '../publisher/support.js'
import { digests } from '../support/chain.js'
import { TEST_CONFIG, writeConfig } from '../support/config.js'
import { bin, root, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { nodeBinary, NODES, withoutNodes } from './nodes.js'

const posingAs = (version) => ({
  env: { NODE_OPTIONS: `--import=data:text/javascript,Object.defineProperty(process.versions,'node',{value:'${version}'})` }
})

test('every dependency supports each Node in the range of `engines`', () => {
  const read = (name) => JSON.parse(readFileSync(join(root, name), 'utf8'))
  const stated = read('package.json').engines.node
  // npm installs a build for WebAssembly on no machine.
  const installable = Object.entries(read('package-lock.json').packages).filter(([, { cpu }]) => String(cpu) !== 'wasm32')
  const narrower = installable.filter(([, { engines }]) => !subset(stated, engines?.node ?? '*'))
  assert.deepEqual(narrower, [])
})

test('a Node on which ipnid cannot run is refused in one line', async () => {
  for (const version of ['18.20.4', '20.18.3', '21.7.3', '22.6.0'])
    await refuses(new RegExp(`Node ${version} is not supported; use Node 20.19 .* 22.7`), posingAs(version), 'daemon')
  assert.match(await output(posingAs('23.0.0'), '--version'), /^\d+\.\d+/)
})

for (const version of NODES) {
  test(`on Node ${version} the daemon indexes what a publisher announces`, { skip: withoutNodes }, async (t) => {
    const path = scratch()
    writeConfig(path, { ...TEST_CONFIG, find: { threads: 2 } })
    const start = (...args) => {
      const child = new Child(nodeBinary(version), [bin, ...args], { env: { IPNID_PATH: path } })
      t.after(() => child.kill())
      return child
    }
    const daemon = start('daemon')
    await daemon.prints('ipnid is ready')
    const [finder, ingest] = ['Find', 'Ingest'].map((label) => new RegExp(`^${label}: +(\\S+)`, 'm').exec(daemon.stdout)[1])
    const publisher = start('publish', fileOf(digests(version, 1000)), '--announce', ingest, '--json')
    await publisher.prints('"state":"indexed"')
    const [{ roots }, { id }] = jsonLines(publisher.stdout)
    const { MultihashResults } = await (await fetch(`${finder}/cid/${roots[0]}`)).json()
    assert.equal(MultihashResults[0].ProviderResults[0].Provider.ID, id)
    assert.doesNotMatch(daemon.stderr, /lookup thread/)
    for (const child of [publisher, daemon]) assert.deepEqual(await child.kill('SIGTERM'), { code: 0, signal: null })
  })
}
