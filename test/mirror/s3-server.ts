/** gofakes3, a real S3 server, on loopback and in memory. */
import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { root } from '../support/paths.js'
import { Child } from '../support/process.js'
import { until } from '../support/wait.js'

const VERSION = 'v1.4.0'
const binary = join(root, '.cache', `gofakes3-${VERSION}`, 'gofakes3')

export async function installS3() {
  if (existsSync(binary)) return
  const env = { ...process.env, GOBIN: dirname(binary) }
  await promisify(execFile)('go', ['install', `github.com/johannesboyne/gofakes3/cmd/gofakes3@${VERSION}`], { cwd: tmpdir(), env })
}

/** Resolves to the `mirror` settings that reach it. With those, the SDK looks for no other endpoint or credentials. */
export async function startS3(t, bucket) {
  await installS3()
  const child = new Child(binary, ['-backend', 'memory', '-host', '127.0.0.1:0', '-initialbucket', bucket])
  t.after(() => child.kill())
  const [, port] = await until('gofakes3 listens', () => /using port: (\d+)/.exec(child.stderr))
  return { s3Endpoint: `http://127.0.0.1:${port}`, s3Region: 'us-east-1', s3AccessKey: 'test', s3SecretKey: 'test' }
}
