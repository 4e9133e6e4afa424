import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'

/** Each name in and below a folder, with what shows any change to it. A lock file is not read: that would release this process's lock. */
export function treeOf(folder) {
  return Object.fromEntries(
    readdirSync(folder, { recursive: true }).map((name) => {
      const stats = statSync(join(folder, name))
      if (stats.isDirectory() || name.endsWith('LOCK')) return [name, stats.ino]
      return [
        name,
        `${stats.ino} ${createHash('sha256')
          .update(readFileSync(join(folder, name)))
          .digest('hex')}`
      ]
    })
  )
}

/** The folder itself and the names below it that another user has any right to. */
export function openToOthers(folder) {
  return ['.', ...readdirSync(folder, { recursive: true })].filter((name) => statSync(join(folder, name)).mode & 0o077)
}
