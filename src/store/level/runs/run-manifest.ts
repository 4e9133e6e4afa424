import type { NumberRange } from '../../store.js'
import type { Put, RecordDatabase } from '../records/database.js'
import { MAX_NUMBER } from '../postings/posting.js'
import type { RunInfo } from './run-format.js'
import type { WrittenRun } from './run-writer.js'

const MANIFEST_KEY = '!runs'
const rangesKey = (id: number): string => `!numbers ${id}`

/** The records that say which runs exist, and which numbers each has, so that those are known when the run cannot be read. */
export class RunManifest {
  infos: readonly RunInfo[]
  /** Ranges that wait for the database's next write. */
  private readonly staged = new Map<number, NumberRange[]>()

  constructor(private readonly database: RecordDatabase) {
    this.infos = JSON.parse(database.get(MANIFEST_KEY) ?? '[]') as RunInfo[]
  }

  /** Resolves once the change is durable, in one batch with `alongside`. */
  change(removed: number[], added: WrittenRun | undefined, alongside: Put[]): Promise<void> {
    this.infos = [...this.infos.filter(({ id }) => !removed.includes(id)), ...(added ? [added.info] : [])]
    const puts: Put[] = [[MANIFEST_KEY, JSON.stringify(this.infos)], ...removed.map((id): Put => [rangesKey(id), undefined])]
    if (added) puts.push([rangesKey(added.info.id), JSON.stringify(added.ranges)])
    return this.database.write(puts.concat(alongside))
  }

  /** False for a run of format 1, which kept no ranges. */
  hasRanges(id: number): boolean {
    return this.storedRanges(id) !== undefined
  }

  addRanges(id: number, ranges: NumberRange[]): void {
    this.staged.set(id, ranges)
    this.database.stage([rangesKey(id), JSON.stringify(ranges)])
  }

  /** The run has no numbers outside these. */
  ranges(id: number): NumberRange[] {
    return this.storedRanges(id) ?? [[1, MAX_NUMBER]]
  }

  private storedRanges(id: number): NumberRange[] | undefined {
    try {
      const stored = this.database.get(rangesKey(id))
      return stored === undefined ? this.staged.get(id) : (JSON.parse(stored) as NumberRange[])
    } catch {
      return undefined
    }
  }
}
