/** An import's notes on a mirror's files. They are kept in a temporary LevelDB, so memory does not grow with the mirror. */
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Level } from 'level'
import type { Verification } from '../../catalog/records/records.js'
import { privateFolder } from '../../util/files.js'

/** What the order of a mirror's advertisements is worked out from. */
export interface Listed {
  cid: string
  modified: number
  previous?: string
  signer?: string
  provider?: string
  /** For one that the mirror lacks, and its publisher has served. */
  fetched?: Verification
}

/**
 *   a/<cid>             that advertisement
 *   a/<cid>/linked      another one links to it; this sorts right after the key above
 *   !t<number>!<key>    the rows of a `Table`
 */
const LINKED = '/linked'

/** Rows that are read back in the order of their keys. */
export interface Table<T> {
  put(key: string, value: T): Promise<void>
  has(key: string): Promise<boolean>
  values(): AsyncIterable<T>
}

export class Listing {
  private tables = 0

  private constructor(private readonly db: Level<string, unknown>) {}

  /** `path` is the data folder, if the node has one. */
  static async create(path: string | undefined): Promise<Listing> {
    if (path !== undefined) await Listing.remove(path)
    const folder = path === undefined ? await mkdtemp(join(tmpdir(), 'ipnid-import-')) : folderIn(path)
    await privateFolder(folder)
    const db = new Level<string, unknown>(folder, { valueEncoding: 'json' })
    await db.open()
    return new Listing(db)
  }

  /** For a listing that a crash has left. */
  static remove(path: string): Promise<void> {
    return rm(folderIn(path), { recursive: true, force: true })
  }

  add(files: Listed[]): Promise<void> {
    const batch = this.db.batch()
    for (const file of files) {
      batch.put(`a/${file.cid}`, file)
      if (file.previous) batch.put(`a/${file.previous}${LINKED}`, true)
    }
    return batch.write()
  }

  has(cid: string): Promise<boolean> {
    return this.db.has(`a/${cid}`)
  }

  get(cid: string): Promise<Listed | undefined> {
    return this.db.get(`a/${cid}`) as Promise<Listed | undefined>
  }

  /** Whether it is listed, or one that is links to it. */
  async knows(cid: string): Promise<boolean> {
    return (await this.has(cid)) || this.db.has(`a/${cid}${LINKED}`)
  }

  /** The advertisements that no other links to. */
  async *tops(): AsyncIterable<Listed> {
    let candidate: Listed | undefined
    for await (const [key, value] of this.db.iterator({ gt: 'a/', lt: 'a0' })) {
      if (candidate && key !== `a/${candidate.cid}${LINKED}`) yield candidate
      candidate = key.endsWith(LINKED) ? undefined : (value as Listed)
    }
    if (candidate) yield candidate
  }

  /** `top` and those below it, as far as the mirror has them. */
  async *downFrom(top: string): AsyncIterable<Listed> {
    for (let cid: string | undefined = top; cid !== undefined;) {
      const file: Listed | undefined = await this.get(cid)
      if (file) yield file
      cid = file?.previous
    }
  }

  /** A new, empty one. */
  table<T>(): Table<T> {
    return this.db.sublevel<string, T>(`t${this.tables++}`, { valueEncoding: 'json' })
  }

  async discard(): Promise<void> {
    await this.db.close()
    await rm(this.db.location, { recursive: true, force: true })
  }
}

function folderIn(path: string): string {
  return join(path, 'mirror-import')
}
