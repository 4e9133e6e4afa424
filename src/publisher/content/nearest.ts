import { existsSync } from 'node:fs'
import { dirname } from 'node:path'

/** `path` if it exists, or else the nearest of its ancestors that does. */
export function nearestExisting(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestExisting(dirname(path))
}
