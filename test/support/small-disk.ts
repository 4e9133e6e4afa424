import { spawnSync } from 'node:child_process'
import { scratch } from './paths.js'
import { Child } from './process.js'

const mountThen = (folder, size, command) => ['-m', 'sh', '-c', `mount -t tmpfs -o size=${size} tmpfs "$0" && ${command}`, folder]

/** For a test's `skip` option. */
export const withoutSmallDisk =
  spawnSync('unshare', mountThen(scratch(), 4096, 'true')).status === 0 ? false : 'no small file system can be mounted here'

/** A file system of `size` bytes. It is mounted for one process, and goes with it. */
export async function smallDisk(t, size) {
  const folder = scratch()
  const holder = new Child('unshare', mountThen(folder, size, 'echo mounted && exec sleep 600'))
  t.after(() => holder.kill())
  await holder.prints('mounted')
  return `/proc/${holder.pid}/root${folder}`
}
