import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import type { SnapshotFile } from './blocks.js'

/** Every file in and below `folder`, by its path from there with `/` between the parts. */
export async function listFiles(folder: string, prefix = ''): Promise<SnapshotFile[]> {
  const entries = (await readdir(folder, { withFileTypes: true })).sort((a, b) => (a.name < b.name ? -1 : 1))
  const lists = await Promise.all(
    entries.map(async (entry) => {
      const [path, name] = [join(folder, entry.name), prefix + entry.name]
      return entry.isDirectory() ? listFiles(path, `${name}/`) : [{ name, size: (await stat(path)).size }]
    })
  )
  return lists.flat()
}
