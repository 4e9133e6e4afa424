/** Asks a real Kubo for the samples' CIDs: `node dist/test/publisher/profiles/write-vectors.js <ipfs>`, in a namespace with no way out. */
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { root, scratch } from '../../support/paths.js'
import { PROFILES, SAMPLES } from './samples.js'

const ipfs = (repository, ...args) =>
  execFileSync(process.argv[2], args, { env: { IPFS_PATH: repository, IPFS_TELEMETRY: 'off' }, encoding: 'utf8' }).trim()

const paths = Object.entries(SAMPLES).map(([name, make]) => [name, make()])
const vectors = { kubo: ipfs(scratch(), 'version', '--number') }
for (const profile of PROFILES) {
  const repository = scratch()
  ipfs(repository, 'init', '--profile', `test,${profile}`)
  vectors[profile] = Object.fromEntries(
    paths.map(([name, path]) => [name, ipfs(repository, 'add', '--offline', '--only-hash', '-rQ', path)])
  )
}
writeFileSync(join(root, 'test/publisher/profiles/vectors.json'), `${JSON.stringify(vectors, undefined, 2)}\n`)
