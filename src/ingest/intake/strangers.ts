import type { ResidentRecords } from '../../catalog/records/resident-records.js'
import { IpnidError } from '../../errors.js'
import type { PublisherStatus } from '../../status/types.js'
import type { IngestDependencies } from '../dependencies.js'

/** A stranger keeps its place through this many failures in a row, if each is retried this soon. */
const QUICK_RETRIES = { failures: 2, withinMs: 5000 }

/**
 * Bounds the publishers that have never served a valid advertisement: anyone can make up any number of those.
 * One whose announce was accepted is evicted only after it has been asked, and has failed.
 */
export class Strangers {
  private readonly resident: ResidentRecords
  /** The strangers, oldest first. Some may have served a valid advertisement since. */
  private readonly ids: Set<string>
  /** How many of each publisher's announces are on their way to its record, which does not show them yet. */
  private readonly arriving = new Map<string, number>()

  constructor(
    private readonly deps: IngestDependencies,
    private readonly statusOf: (publisher: string) => PublisherStatus | undefined
  ) {
    this.resident = deps.catalog.resident
    const byAge = [...this.resident.publishers].sort(([, a], [, b]) => a.created - b.created)
    this.ids = new Set(byAge.filter(([id, record]) => !record.retired && !this.hasServed(id)).map(([id]) => id))
  }

  /** Finds the publisher a place, and calls `store` with the stranger that must be forgotten to make room, if one must. */
  async admit(publisher: string, store: (evicted: string | undefined) => Promise<void>): Promise<void> {
    const evicted = this.makeRoom(publisher)
    this.arriving.set(publisher, (this.arriving.get(publisher) ?? 0) + 1)
    try {
      await store(evicted)
    } finally {
      const left = (this.arriving.get(publisher) ?? 1) - 1
      if (left > 0) this.arriving.set(publisher, left)
      else this.arriving.delete(publisher)
    }
  }

  hasServed(publisher: string): boolean {
    const chain = this.resident.chains.get(publisher)
    // To forget a publisher would undo an operator's removal.
    return chain !== undefined && (chain.claims.length > 0 || chain.removed !== undefined)
  }

  private makeRoom(publisher: string): string | undefined {
    if (this.ids.has(publisher) || this.hasServed(publisher)) return undefined
    const limit = this.deps.config().limits.strangers
    let evicted: string | undefined
    if (this.ids.size >= limit) for (const id of this.ids) if (this.hasServed(id)) this.ids.delete(id)
    if (this.ids.size >= limit) {
      evicted = [...this.ids].find((id) => !this.arriving.has(id) && this.hasHadItsTurn(id))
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

  /** Whether a stranger has been asked, and has failed or had nothing valid to serve. */
  private hasHadItsTurn(id: string): boolean {
    const { clock, held } = this.deps
    const status = this.statusOf(id)
    if (!status?.error) return status?.state !== 'syncing' && (status?.state !== 'waiting' || held() !== 'all')
    if (status.error.stage === 'store') return false
    const retries = [this.resident.publishers.get(id)?.headRetry, ...(this.resident.chains.get(id)?.walks ?? []).map(({ retry }) => retry)]
    return retries.some(
      (retry) => retry?.error && (retry.failures > QUICK_RETRIES.failures || retry.due > clock.now() + QUICK_RETRIES.withinMs)
    )
  }
}
