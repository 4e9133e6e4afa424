/** Whether this node should get traffic. A source that is down never makes a filled replica unready: that is when it is needed. */
import type { Catalog } from '../catalog/catalog.js'
import { type Key, keyOf } from '../catalog/records/records.js'
import type { Config } from '../config/schema.js'
import type { Followed } from '../ingest/follow/following.js'
import type { Ingester } from '../ingest/intake/ingester.js'

/** A node with this share of its sources' entries is not far behind, so that no single slow publisher can take it out of service. */
const ENOUGH = 0.99
/** After a start, a filled replica waits this long for its source's first answers. */
const PATIENCE_MS = 10_000
/** The other nodes of a cluster believe `FILLING` while it is renewed. */
const FILLING_MS = { renewed: 30_000, believed: 120_000 }

/** Set, to the time of its renewal, from when an empty node gets a source until it has caught up. */
const FILLING: Key<number> = keyOf('settings', '', 'filling')

interface Dependencies {
  catalog: Catalog
  ingester: Ingester
  config: () => Config
  followed: () => Followed[]
  isImporting: () => boolean
}

export class Readiness {
  private isFilling: boolean
  /** As of the last `update` at which nothing was filling the node. */
  private wasEmpty: boolean
  /** A replica is taken to be behind until it is seen not to be. */
  private isBehind: boolean
  private readonly start = performance.now()

  constructor(private readonly deps: Dependencies) {
    const { catalog, config, ingester } = deps
    this.wasEmpty = catalog.resident.claims.size === 0
    this.isFilling = catalog.resident.setting(FILLING) !== undefined && (this.isFed || !ingester.ownership.isShared)
    this.isBehind = config().ingest.enabled && config().follow.replicaOf !== ''
  }

  /** Why the node should get no traffic, if it should not. It names no peer and no address, as anyone may ask. */
  whyNot(): string | undefined {
    const { catalog, ingester } = this.deps
    const isClusterFilling = ingester.ownership.isShared && Date.now() - (catalog.resident.setting(FILLING) ?? 0) < FILLING_MS.believed
    if (this.isFilling || (this.wasEmpty && this.isFed) || isClusterFilling) return 'the index is being filled for the first time'
    return this.isBehind ? 'this replica is behind its source' : undefined
  }

  /** Each followed indexer's state, as of the last `update`. */
  sources(): Followed[] {
    return this.deps.followed()
  }

  async update(signal: AbortSignal): Promise<void> {
    const { catalog, ingester, isImporting } = this.deps
    const followed = this.sources()
    const isHeld = ingester.deps.held() !== undefined
    for (const { lag } of followed) lag.update((publisher) => ingester.publisherStatus(publisher), isHeld, Date.now())
    this.isFilling ||= this.wasEmpty && this.isFed
    this.wasEmpty = !this.isFed && catalog.resident.claims.size === 0
    const source = followed.find(({ isSource }) => isSource)
    if (this.isFilling) {
      this.isFilling = isImporting() || !(await this.hasCaughtUp(followed, signal))
      this.storeFilling()
    }
    this.isBehind = source !== undefined && this.lags(source) && !(await this.hasEnough([source], signal))
  }

  private async hasCaughtUp(followed: Followed[], signal: AbortSignal): Promise<boolean> {
    if (!followed.every(({ hasBeenRead }) => hasBeenRead)) return false
    return followed.every(({ lag }) => lag.ms === undefined) || this.hasEnough(followed, signal)
  }

  private get isFed(): boolean {
    const { follow, ingest } = this.deps.config()
    return (ingest.enabled && (follow.indexers.length > 0 || follow.replicaOf !== '')) || this.deps.isImporting()
  }

  /** Once it is behind, a replica must catch up whole, so that it does not go in and out of service. */
  private lags({ isUp, hasBeenRead, lag }: Followed): boolean {
    if (isUp === false) return false
    if (!hasBeenRead) return this.isBehind && (lag.ms !== undefined || performance.now() - this.start < PATIENCE_MS)
    return lag.ms !== undefined && (this.isBehind || lag.ms > this.deps.config().follow.maxLag)
  }

  private async hasEnough(followed: Followed[], signal: AbortSignal): Promise<boolean> {
    const { catalog, ingester } = this.deps
    const counts = await Promise.all(followed.map((each) => each.entryCount(signal)))
    let own = 0
    for (const claim of catalog.resident.claims.values())
      if (!ingester.deps.policy.refusalReason(claim)) own += catalog.resident.entriesOf(claim)
    return own >= ENOUGH * counts.reduce((sum: number, count) => sum + (count ?? Infinity), 0)
  }

  private storeFilling(): void {
    const { recordStore, resident } = this.deps.catalog
    const stored = resident.setting(FILLING)
    if (this.isFilling ? Math.abs(Date.now() - (stored ?? 0)) > FILLING_MS.renewed : stored !== undefined)
      recordStore.commit('', [{ key: FILLING, value: this.isFilling ? Date.now() : undefined }])
  }
}
