/** Loaded into every test file's process: gives each test a time-out, unless it sets its own. */
import { createRequire, syncBuiltinESMExports } from 'node:module'

const TIME_OUT_MS = 180_000

const runner = createRequire(import.meta.url)('node:test')
const { test } = runner
runner.test = Object.assign((name, options, body) => {
  return body ? test(name, { timeout: TIME_OUT_MS, ...options }, body) : test(name, { timeout: TIME_OUT_MS }, options)
}, test)
syncBuiltinESMExports()
