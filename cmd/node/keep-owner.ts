/**
 * Under `sudo`, a command would leave root's files in a service's data folder, and the service could not open them.
 * Taking the owner's IDs would not do: that user may reach neither a backup nor, under systemd's DynamicUser, the folder.
 */
import { lchownSync, lstatSync, readdirSync, realpathSync, type Stats, statSync } from 'node:fs'
import { join } from 'node:path'
import { storeFolder } from '../../src/store/level/folder.js'

/** Gives the owner each of root's files in a tree that was made after `since`. It follows no link, soft or hard. */
function handOver(path: string, owner: Stats, since: number): void {
  const stats = lstatSync(path, { throwIfNoEntry: false })
  if (!stats) return
  const isNew = stats.uid === 0 && (stats.birthtimeMs || stats.ctimeMs) >= since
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
  const finish = (): void => {
    // Root's older files, such as a key, stay root's. In the store they can only be left from a command that was killed.
    handOver(folder, owner, performance.timeOrigin)
    for (const each of [store, `${store}.incoming`]) handOver(each, owner, 0)
  }
  process.once('exit', finish)
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.once(signal, () => {
      finish()
      process.kill(process.pid, signal)
    })
  }
}
