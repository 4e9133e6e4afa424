import type { BlockSets } from '../chain/block-sets.js'
import type { Source } from '../chain/context-store.js'
import { folderOptions } from '../content/read-path.js'
import { rulesOf } from '../content/rules.js'
import type { Secrets } from '../content/secrets.js'
import { isSecret, topOf } from '../content/tree.js'
import { type Difference, Scan } from './differences.js'
import { type Folder, loadManifest } from './manifest.js'

/** Whether anything in a published folder was written, added or deleted since. A key that is left out is no difference. */
export async function isFolderModified(source: Source, content: BlockSets, secrets: Secrets): Promise<boolean> {
  const isAny = async (differences: Difference[], known: Folder): Promise<boolean> => {
    for (const difference of differences) {
      const before = known.children.get(difference.name)
      if (difference.kind === 'folder' && before && 'children' in before) {
        if (await isAny(difference.children, before)) return true
      } else if (before || difference.kind !== 'file' || !(await isSecret(difference.path, secrets))) return true
    }
    return false
  }
  const { top } = await loadManifest(content, source)
  const scan = new Scan(folderOptions({ path: source.path, rules: rulesOf(source), secrets }, []))
  return isAny(await scan.compare(await topOf(source.path), top, 'all'), top)
}
