/** The manual's examples use the default ports, so a test of one needs a network of its own. */
import assert from 'node:assert/strict'
import { fileURLToPath } from 'node:url'
import { UNSHARE, withoutIsolation } from '../support/isolate.js'
import { Child } from '../support/process.js'

const INSIDE = '--inside'

/** Wraps the only test of the file at `url`, so that the file runs again in a new network namespace, where one can be made. */
export const inOwnNetwork = (url, body) => async (t) => {
  if (process.argv.includes(INSIDE) || withoutIsolation()) return body(t)
  const child = new Child('unshare', [...UNSHARE, process.execPath, fileURLToPath(url), INSIDE], {
    env: { PATH: process.env.PATH },
    detached: true
  })
  // After a time-out, the daemons that it has started must end too, so its whole process group is killed.
  t.after(() => child.running && process.kill(-child.pid, 'SIGKILL'))
  assert.deepEqual(await child.exited, { code: 0, signal: null }, child.stdout + child.stderr)
}
