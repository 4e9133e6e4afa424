/** The package as a user gets it: packed by `npm pack`, and installed in an empty folder. */
import { execFile } from 'node:child_process'
import { createHash, hash } from 'node:crypto'
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { root, scratch } from '../support/paths.js'

const BUILT_FROM = ['package.json', 'tsconfig.json', 'bundle.js', 'src', 'cmd']
const PACKED_TOO = ['config', 'docs', 'README.md']

function version() {
  const digest = createHash('sha256').update(process.version)
  const visit = (name) => {
    const path = join(root, name)
    if (statSync(path).isDirectory()) for (const child of readdirSync(path).sort()) visit(join(name, child))
    else digest.update(`${name}\0`).update(readFileSync(path))
  }
  BUILT_FROM.forEach(visit)
  return digest.digest('hex').slice(0, 16)
}

/** `npm run` tells its children where the project is, and npm must not act on that. */
const withoutNpm = () =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_(config_local_prefix|package_|lifecycle_)/.test(name)))

const npm = (cwd, ...args) => promisify(execFile)('npm', args, { cwd, env: withoutNpm() })

/** Packing builds, so it is done in a copy: other tests are running from dist. */
async function pack() {
  const copy = scratch()
  for (const name of [...BUILT_FROM, ...PACKED_TOO])
    if (existsSync(join(root, name))) cpSync(join(root, name), join(copy, name), { recursive: true })
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'))
  await npm(copy, 'pack')
  return join(
    copy,
    readdirSync(copy).find((name) => name.endsWith('.tgz'))
  )
}

/**
 * The folder of a project that depends on ipnid, installed first if the source has changed. It lies outside this
 * project, whose node_modules would make up for a dependency that the package forgot.
 */
export async function installPacked() {
  const home = join(tmpdir(), `ipnid-packed-${hash('sha256', root).slice(0, 8)}`)
  const folder = join(home, version())
  if (existsSync(folder)) return folder
  const draft = `${folder}.${process.pid}`
  mkdirSync(draft, { recursive: true })
  try {
    writeFileSync(join(draft, 'package.json'), '{ "private": true, "type": "module" }')
    await npm(draft, 'install', '--prefer-offline', '--no-audit', '--no-fund', await pack(), '@types/node@20')
    if (!existsSync(folder)) renameSync(draft, folder)
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
  for (const name of readdirSync(home)) if (!join(home, name).startsWith(folder)) rmSync(join(home, name), { recursive: true, force: true })
  return folder
}
