/** Node binaries of other versions, from the packages behind npm's `node`. */
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { root, scratch } from '../support/paths.js'

/** The lowest 20 and 22 that the command accepts, and the newest release. */
export const NODES = ['20.19.0', '22.7.0', '26.10.0']

export const withoutNodes = process.platform !== 'linux' && 'other versions of Node are fetched only on Linux'

export const nodeBinary = (version) => join(root, '.cache', `node-${version}`)

export function fetchNode(version) {
  if (existsSync(nodeBinary(version))) return
  const cwd = scratch()
  const draft = `${nodeBinary(version)}.${process.pid}`
  const tarball = execFileSync('npm', ['pack', '--silent', `node-linux-${process.arch}@${version}`], { cwd, encoding: 'utf8' }).trim()
  mkdirSync(draft, { recursive: true })
  execFileSync('tar', ['-xzf', tarball, '-C', draft, 'package/bin/node'], { cwd })
  renameSync(join(draft, 'package/bin/node'), nodeBinary(version))
  rmSync(draft, { recursive: true })
}
