/** `npm test [-- part of a path…]`: runs each prepare.ts, which may download, and then the tests, where only loopback is reachable. */
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { runIsolated } from './support/isolate.js'
import { root } from './support/paths.js'

const folder = join(root, 'dist/test')
const files = readdirSync(folder, { recursive: true })
  .map((name) => join(folder, name))
  .sort()
const wanted = process.argv.slice(2)
const tests = files.filter(
  (file) => file.endsWith('.test.js') && (wanted.length === 0 || wanted.some((part) => file.slice(folder.length).includes(part)))
)
if (tests.length === 0) throw new Error(`no test file matches ${wanted.join(', ')}`)

for (const file of files.filter((each) => each.endsWith('/prepare.js'))) {
  const { status } = spawnSync(process.execPath, [file], { stdio: 'inherit' })
  if (status !== 0) throw new Error(`${file} failed`)
}
process.exitCode = await runIsolated(process.execPath, ['--test', '--test-reporter=spec', '--test-concurrency=2', ...tests])
