/**
 * Runs tests where only loopback is reachable. `npm test` runs those that need Node alone, `npm run test:slow` the others, and
 * `npm test -- <part of a path>…` the files that match. A folder's prepare.ts, which may download, runs first where it is needed.
 */
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { runIsolated } from './support/isolate.js'
import { root } from './support/paths.js'

const SLOW = [
  // Go peers, Cassandra, a browser and installs.
  /^(interop|cluster|install)\/|^http\/(page|clients)|^e2e\/package|^mirror\/(write|s3)/,
  // Power cuts, loops of kills, and disks that fail or fill up.
  /^disk\/|^e2e\/full-disk|\/(crash|damage)\.test/,
  // Floods, and peers that stall or exceed the limits.
  /^e2e\/(limits|announce-limits|never-stalls)|^http\/(extreme-requests|request-cost)/,
  // The simulation's long cases.
  /^sim\/(faults|lists|stories)/,
  // Filling a second node.
  /^maintenance\/clone|^cmd\/restore|^mirror\/import|^compare\/move/
]
/** The simulation's stories are in the first suite too, with a tenth of their seeds. */
const STORIES = /^sim\/stories/
/** Which tests need each prepare.ts. */
const NEEDS = {
  'cluster/prepare.js': /^cluster\/(?!location)/,
  'e2e/prepare.js': /^e2e\/package/,
  'install/prepare.js': /^install\/node-versions/,
  'mirror/prepare.js': /^mirror\/write/,
  'interop/prepare.js': /^interop\/(?!helia)|^http\/clients/,
  'interop/helia/prepare.js': /^interop\/helia/
}
/** Node applies this to each file; support/time-out.ts applies a shorter one to each test. */
const FILE_TIME_OUT_MS = 900_000

const folder = join(root, 'dist/test')
const args = process.argv.slice(2)
const isSlow = args.includes('--slow')
const parts = args.filter((arg) => arg !== '--slow')
const isInSuite = (file) => STORIES.test(file) || SLOW.some((pattern) => pattern.test(file)) === isSlow
const isChosen = (file) => (parts.length === 0 ? isInSuite(file) : parts.some((part) => `/${file}`.includes(part)))
const tests = readdirSync(folder, { recursive: true })
  .filter((file) => file.endsWith('.test.js') && isChosen(file))
  .sort((a, b) => a.localeCompare(b))
if (tests.length === 0) throw new Error(`no test file matches ${parts.join(', ')}`)

for (const [script, needers] of Object.entries(NEEDS)) {
  if (!tests.some((file) => needers.test(file))) continue
  if (spawnSync(process.execPath, [join(folder, script)], { stdio: 'inherit' }).status !== 0) throw new Error(`${script} failed`)
}
// ipnid honours these, and a developer's proxy must not get the tests' requests.
for (const name of Object.keys(process.env)) if (/^(https?|no)_proxy$/i.test(name)) delete process.env[name]
const flags = [
  '--test-reporter=spec',
  // The files of the first suite mostly wait for their processes. Those of the slow one need the cores.
  `--test-concurrency=${isSlow || parts.length > 0 ? 2 : 4}`,
  `--test-timeout=${FILE_TIME_OUT_MS}`,
  '--import',
  join(folder, 'support/time-out.js')
]
process.exitCode = await runIsolated(process.execPath, ['--test', ...flags, ...tests.map((file) => join(folder, file))], {
  env: { ...process.env, ...(!isSlow && parts.length === 0 && { QUICK: '1' }) }
})
