import assert from 'node:assert/strict'
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { fileOf, jsonLines, runCommand, startCommand } from '../publisher/support.js'
import { digests } from '../support/chain.js'
import { TEST_CONFIG, writeConfig } from '../support/config.js'
import { root, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'
import { installPacked } from './packed.js'

const installed = await installPacked()
const command = join(installed, 'node_modules/.bin/ipnid')

const CONSUMER = `
import { createIndexer } from 'ipnid'
import { createPublisher, type Added, type Publisher } from 'ipnid/publisher'
import * as store from 'ipnid/store'

const indexer = await createIndexer({ path: 'data', config: { listen: { admin: 'none' } } })
const publisher: Publisher = await createPublisher({ path: 'data', announce: [indexer.addresses.ingest ?? ''] })
const [added]: Added[] = await publisher.add(['file'])
console.log(await indexer.find(added.roots[0]), Object.keys(store))
// @ts-expect-error: the declarations know the protocols
await publisher.setMetadata('a', 'pigeon')
// @ts-expect-error: and the configuration's keys
await createIndexer({ config: { lissen: {} } })
`

/** An empty folder in which ipnid can be imported. */
function project(files) {
  const folder = scratch()
  symlinkSync(join(installed, 'node_modules'), join(folder, 'node_modules'))
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
  return folder
}

async function assertRuns(t, cwd, args) {
  const child = new Child(process.execPath, args, { cwd, env: { HOME: cwd }, timeout: 120_000 })
  t.after(() => child.kill())
  assert.deepEqual(await child.exited, { code: 0, signal: null }, child.stdout + child.stderr)
}

async function startInstalledDaemon(t) {
  const path = scratch()
  writeConfig(path, TEST_CONFIG)
  const daemon = startCommand(t, path, ['daemon'], { command })
  await daemon.prints('ipnid is ready')
  const [finder, ingest] = ['Find', 'Ingest'].map((label) => new RegExp(`^${label}: +(\\S+)`, 'm').exec(daemon.stdout)[1])
  return { daemon, path, finder, ingest }
}

test('the installed command does the main job', async (t) => {
  const { daemon, path, ingest } = await startInstalledDaemon(t)
  const publisher = startCommand(t, path, ['publish', fileOf(digests('packed', 80_000)), '--announce', ingest, '--json'], { command })
  await publisher.prints('"state":"indexed"')
  const [{ roots }, { id }] = jsonLines(publisher.stdout)
  const found = await runCommand(t, path, ['find', roots[0], '--json'], { command })
  assert.deepEqual(
    jsonLines(found.stdout)[0].ProviderResults.map(({ Provider }) => Provider.ID),
    [id]
  )
  for (const child of [publisher, daemon]) assert.deepEqual(await child.kill('SIGTERM'), { code: 0, signal: null })
})

test('the installed daemon serves its web page', async (t) => {
  const { finder } = await startInstalledDaemon(t)
  const files = [...(await (await fetch(finder)).text()).matchAll(/"(page\/.*?)"/g)].map(([, file]) => file)
  assert.deepEqual(await Promise.all(files.map(async (file) => (await fetch(`${finder}/${file}`)).status)), [200, 200])
})

test('a strict TypeScript program compiles against the declarations', async (t) => {
  const compilerOptions = { target: 'es2022', module: 'nodenext', types: ['node'], strict: true, noEmit: true, skipLibCheck: true }
  const folder = project({ 'main.mts': CONSUMER, 'tsconfig.json': JSON.stringify({ compilerOptions, files: ['main.mts'] }) })
  await assertRuns(t, folder, [join(root, 'node_modules/.bin/tsc')])
})

for (const page of ['docs/publishing.md', 'docs/api.md']) {
  test(`the examples of ${page} run`, async (t) => {
    const examples = [...readFileSync(join(root, page), 'utf8').matchAll(/^```js\n(.*?)^```$/gms)].map(([, code]) => code)
    assert.ok(examples.length > 0)
    const { finder, ingest } = await startInstalledDaemon(t)
    for (const [index, example] of examples.entries()) {
      const code = example.replaceAll('http://127.0.0.1:3000', finder).replaceAll('http://127.0.0.1:3001', ingest)
      await t.test(`example ${index + 1}`, () => assertRuns(t, project({ 'example.mjs': code }), ['example.mjs']))
    }
  })
}
