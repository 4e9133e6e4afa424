/**
 * Under `sudo`, a command would leave root's files in a service's data folder, and the service could not open them.
 * Taking the owner's IDs would not do: that user may reach neither a backup nor, under systemd's DynamicUser, the folder.
 */
import { lchownSync, lstatSync, readdirSync, realpathSync, type Stats, statSync } from 'node:fs'
import { join } from 'node:path'
import { messageOf } from '../../src/errors.js'
import { storeFolder } from '../../src/store/level/folder.js'
import { note } from '../output.js'

const birthOf = (stats: Stats): number => stats.birthtimeMs || stats.ctimeMs

/** Gives the owner each of root's files in a tree that was made after `since`. It follows no link, soft or hard. */
function handOver(path: string, owner: Stats, since: number): void {
  const stats = lstatSync(path, { throwIfNoEntry: false })
  if (!stats) return
  const isNew = stats.uid === 0 && birthOf(stats) >= since
  if (stats.isDirectory()) for (const name of readdirSync(path)) handOver(join(path, name), owner, since)
  if (isNew && (stats.isDirectory() || stats.nlink === 1)) lchownSync(path, owner.uid, owner.gid)
}

/** If root runs this process on another user's data folder, what it writes there is that user's once it ends, also by Ctrl-C. */
export function keepOwner(path: string): void {
  const owner = process.geteuid?.() === 0 ? statSync(path, { throwIfNoEntry: false }) : undefined
  if (!owner || owner.uid === 0) return
  const folder = realpathSync(path)
  // `store` may be a link to the owner's folder on another disk.
  const isOwners = statSync(storeFolder(folder), { throwIfNoEntry: false })?.uid === owner.uid
  const store = isOwners ? realpathSync(storeFolder(folder)) : storeFolder(folder)
  // Root's older files, such as a key, stay root's, but for those of a killed restore that this one resumes.
  const resumed = lstatSync(`${store}.incoming`, { throwIfNoEntry: false })
  const storeSince = resumed?.uid === 0 ? birthOf(resumed) : performance.timeOrigin
  const finish = (): void => {
    try {
      handOver(folder, owner, performance.timeOrigin)
      for (const each of [store, `${store}.incoming`]) handOver(each, owner, storeSince)
    } catch (error) {
      note(`Some files in ${path} are still root's: ${messageOf(error)}`)
      process.exitCode = 1
    }
  }
  process.once('exit', finish)
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.once(signal, () => {
      finish()
      process.kill(process.pid, signal)
    })
  }
}
