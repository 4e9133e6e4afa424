import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'

/** Allocated bytes, as `du` counts them. What is deleted meanwhile counts as nothing. */
export function folderBytes(path) {
  try {
    const stats = statSync(path)
    return stats.isDirectory() ? readdirSync(path).reduce((sum, name) => sum + folderBytes(join(path, name)), 0) : stats.blocks * 512
  } catch (error) {
    if (error.code === 'ENOENT') return 0
    throw error
  }
}
