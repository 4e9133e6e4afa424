import { execFile } from 'node:child_process'
import { hash } from 'node:crypto'
import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../../support/paths.js'

const source = join(root, 'test/interop/helia')
const FILES = ['package.json', 'package-lock.json', 'download.js']

/** The path of download.js beside its dependencies, which are installed first if the package has changed. */
export async function installHelia() {
  const version = hash('sha256', Buffer.concat(FILES.map((file) => readFileSync(join(source, file))))).slice(0, 16)
  const folder = join(root, '.cache', `helia-${version}`)
  if (!existsSync(folder)) {
    const draft = `${folder}.${process.pid}`
    mkdirSync(draft, { recursive: true })
    try {
      for (const file of FILES) copyFileSync(join(source, file), join(draft, file))
      await promisify(execFile)('npm', ['ci', '--prefix', draft, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], {
        cwd: draft
      })
      if (!existsSync(folder)) renameSync(draft, folder)
    } finally {
      rmSync(draft, { recursive: true, force: true })
    }
  }
  return join(folder, 'download.js')
}
