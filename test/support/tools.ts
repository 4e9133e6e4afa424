import { execFileSync, spawnSync } from 'node:child_process'

/** For a test's `skip` option: the reason when `command` is not installed. In CI that is an error. */
export function without(command) {
  if (spawnSync('sh', ['-c', `command -v ${command}`]).status === 0) return false
  if (process.env.CI) throw new Error(`${command} is required in CI`)
  return `${command} is not installed`
}

/** Makes a process's writes fail beyond so many `bytes` of a file, until it is called with 'unlimited'. Needs `prlimit`. */
export function limitFiles(bytes, pid = process.pid) {
  execFileSync('prlimit', [`--pid=${pid}`, `--fsize=${bytes}:`])
}
