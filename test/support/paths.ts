import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

/** The project's root, as seen from dist/test/support. */
export const root = fileURLToPath(new URL('../../..', import.meta.url))
export const bin = join(root, 'dist/cmd/ipnid.js')
export const samples = join(root, '../shared/samples')

/** For a test's `skip` option. */
export const withoutSamples = existsSync(samples) ? false : 'the folder ../shared/samples is absent'

const made = []
process.on('exit', () => {
  for (const folder of made) rmSync(folder, { recursive: true, force: true })
})

/** A new folder, removed when the process ends. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'ipnid-'))
  made.push(folder)
  return folder
}
