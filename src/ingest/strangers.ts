import type { Directory } from '../catalog/directory.js'
import { IpnidError } from '../errors.js'
import type { PublisherStatus } from '../status/types.js'

/** Bounds the publishers that have never served a valid advertisement: anyone can make up any number of those. */
export class Strangers {
  private readonly directory: Directory
  /** Oldest first. Some may have served a valid advertisement since. */
  private readonly ids: Set<string>

  constructor(directory: Directory) {
    this.directory = directory
    const byAge = [...directory.publishers].sort(([, a], [, b]) => a.created - b.created)
    this.ids = new Set(byAge.filter(([id, record]) => !record.retired && !this.hasServed(id)).map(([id]) => id))
  }

  /** Returns the stranger that must be forgotten to make room, if one must. */
  admit(publisher: string, limit: number, statusOf: (publisher: string) => PublisherStatus | undefined): string | undefined {
    if (this.ids.has(publisher) || this.hasServed(publisher)) return undefined
    let evicted: string | undefined
    if (this.ids.size >= limit) for (const id of this.ids) if (this.hasServed(id)) this.ids.delete(id)
    if (this.ids.size >= limit) {
      evicted = [...this.ids].find((id) => {
        const status = statusOf(id)
        return status?.state !== 'syncing' || status.error
      })
      if (!evicted)
        throw new IpnidError(
          'ERR_LIMIT',
          `limits.strangers (${limit}) publishers have yet to serve a valid advertisement; announce again later`
        )
      this.ids.delete(evicted)
    }
    this.ids.add(publisher)
    return evicted
  }

  hasServed(publisher: string): boolean {
    return (this.directory.chains.get(publisher)?.claims.length ?? 0) > 0
  }
}
