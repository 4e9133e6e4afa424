import assert from 'node:assert/strict'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'

/** Runs `ipnid` on the data folder `path`, as a daemon of test/support has one. */
export async function ipnid({ path = scratch(), env, input = '' }, ...args) {
  const child = new Child(process.execPath, [bin, ...args.map(String)], { stdio: 'pipe', env: { IPNID_PATH: path, ...env } })
  child.process.stdin.on('error', () => {}).end(input)
  const { code } = await child.exited
  return { code, stdout: child.stdout, stderr: child.stderr }
}

/** The output of a run that must succeed. */
export async function output(options, ...args) {
  const { code, stdout, stderr } = await ipnid(options, ...args)
  assert.equal(code, 0, stderr)
  return stdout
}

export async function json(options, ...args) {
  return JSON.parse(await output(options, ...args, '--json'))
}

/** Asserts that a run fails with one line that matches. */
export async function refuses(message, options, ...args) {
  const { code, stderr } = await ipnid(options, ...args)
  assert.match(stderr, /^ipnid: .*\n$/)
  assert.match(stderr, message)
  assert.equal(code, 1)
}
