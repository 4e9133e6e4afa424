/**
 * `npm test [-- part of a path…]`: runs the tests where only loopback is reachable. A folder's prepare.ts, which may download,
 * runs first when a test that needs it is chosen. `--quick` chooses the tests that need no download and start few processes.
 */
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { runIsolated } from './support/isolate.js'
import { root } from './support/paths.js'

const QUICK = /^(catalog|config|embedded|find|ingest|protocol|sim)\/|^store\/contract|^errors|^docs/
/** Which tests need each prepare.ts. */
const NEEDS = {
  'cluster/prepare.js': /^cluster\/(?!location)/,
  'e2e/prepare.js': /^e2e\/(package|readme)/,
  'install/prepare.js': /^install\/node-versions/,
  'mirror/prepare.js': /^mirror\/write/,
  'interop/prepare.js': /^interop\/(?!helia)|^http\/clients/,
  'interop/helia/prepare.js': /^interop\/helia/
}
/** Node applies this to each file; support/time-out.ts applies a shorter one to each test. */
const FILE_TIME_OUT_MS = 900_000

const folder = join(root, 'dist/test')
const args = process.argv.slice(2)
const isQuick = args.includes('--quick')
const parts = args.filter((arg) => arg !== '--quick')
const isChosen = (file) => (!isQuick || QUICK.test(file)) && (parts.length === 0 || parts.some((part) => `/${file}`.includes(part)))
const tests = readdirSync(folder, { recursive: true })
  .filter((file) => file.endsWith('.test.js') && isChosen(file))
  .sort((a, b) => a.localeCompare(b))
if (tests.length === 0) throw new Error(`no test file matches ${parts.join(', ')}`)

for (const [script, needers] of Object.entries(NEEDS)) {
  if (!tests.some((file) => needers.test(file))) continue
  if (spawnSync(process.execPath, [join(folder, script)], { stdio: 'inherit' }).status !== 0) throw new Error(`${script} failed`)
}
const flags = [
  '--test-reporter=spec',
  '--test-concurrency=2',
  `--test-timeout=${FILE_TIME_OUT_MS}`,
  '--import',
  join(folder, 'support/time-out.js')
]
process.exitCode = await runIsolated(process.execPath, ['--test', ...flags, ...tests.map((file) => join(folder, file))], {
  env: { ...process.env, ...(isQuick && { QUICK: '1' }) }
})
