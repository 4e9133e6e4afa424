/** How far the mirror is written, kept in the data folder. If it is lost, each file is checked again, and none is rewritten. */
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { z } from 'zod'
import { replaceFile } from '../../util/files.js'
import { parseAs } from '../../util/parse-as.js'

const cursorShape = z.object({
  /** The last history row that is dealt with. Its CID tells whether the store is still the one that was read. */
  last: z.object({ row: z.number(), cid: z.string() }).optional(),
  /** Advertisements up to that row whose blocks could not be had, each with how often the publisher has answered 404. */
  retries: z.array(z.object({ cid: z.string(), notServed: z.number() })),
  /** The chain's head when its head files were written. */
  head: z.string().optional(),
  /** The time up to which removals have had their entries deleted, and the chain's head if it then had no later removal. */
  pruned: z.object({ until: z.number(), head: z.string().optional() }).optional()
})
const fileShape = z.object({ location: z.string(), publishers: z.record(z.string(), cursorShape) })

export type Cursor = z.infer<typeof cursorShape>
export type Retry = Cursor['retries'][number]

export class Progress {
  private readonly file?: string
  private cursors: Record<string, Cursor> = {}
  private saved?: string

  /** `location` is all that tells one mirror from another. Without a `folder`, the progress lasts as long as the process. */
  constructor(
    folder: string | undefined,
    private readonly location: string
  ) {
    this.file = folder && join(folder, 'mirror-progress.json')
  }

  async load(): Promise<void> {
    if (!this.file) return
    // Without a file that can be read, it starts from the first row.
    const saved = parseAs(fileShape, await readFile(this.file, 'utf8').catch(() => ''))
    if (saved?.location === this.location) this.cursors = saved.publishers
  }

  /** The caller changes it in place. */
  of(publisher: string): Cursor {
    return (this.cursors[publisher] ??= { retries: [] })
  }

  async save(isKnown: (publisher: string) => boolean): Promise<void> {
    if (!this.file) return
    const publishers = Object.fromEntries(Object.entries(this.cursors).filter(([publisher]) => isKnown(publisher)))
    const text = JSON.stringify({ location: this.location, publishers })
    if (text === this.saved) return
    await replaceFile(this.file, text)
    this.saved = text
  }
}
