import { z } from 'zod'
import { parseLink } from '../../protocol/ipld/link.js'
import { normalPeerId } from '../../protocol/peer/peer-id.js'
import type { Scope } from '../../scope.js'
import { parseAs } from '../../util/parse-as.js'
import type { Ingester } from '../intake/ingester.js'
import { addrInfo, ADDRESSES_TAKEN, dialAddresses, isRefusal, LARGEST_LIST } from './import-publishers.js'
import type { RemoteIndexer } from './remote-indexer.js'

const changesShape = z.object({ Time: z.int().min(0), Publishers: z.array(z.unknown()) })
const changeShape = addrInfo.extend({ Head: z.string() })

/** Reads an ipnid's `/changes`, and takes each new head as an unsigned announce, which anyone could have sent. */
export class ChangeFeed {
  private since?: number
  /** The heads in the last answer. Later answers repeat them for a while, and they are not announced again. */
  private told = new Set<string>()

  constructor(
    private readonly indexer: RemoteIndexer,
    private readonly ingest: Pick<Ingester, 'announce'>
  ) {}

  /** Takes what has changed since the last call that succeeded. False when the indexer has no such route. */
  async read(signal: AbortSignal): Promise<boolean> {
    const path = this.since === undefined ? '/changes' : `/changes?since=${this.since}`
    const { status, text, scope } = await this.indexer.get(path, LARGEST_LIST, signal).catch((cause: unknown) => {
      throw this.indexer.failure('read the changes', cause)
    })
    const changes = status === 200 ? parseAs(changesShape, text) : undefined
    if (!changes) return false
    const told = new Set<string>()
    for (const change of changes.Publishers) {
      signal.throwIfAborted()
      const { data } = changeShape.safeParse(change)
      if (data === undefined) continue
      const name = `${data.ID} ${data.Head}`
      if (!this.told.has(name) && !told.has(name)) await this.announce(data, scope)
      told.add(name)
    }
    this.told = told
    this.since = changes.Time
    return true
  }

  private async announce({ ID, Addrs, Head }: z.infer<typeof changeShape>, scope: Scope): Promise<void> {
    let announcement
    try {
      const addresses = dialAddresses(Addrs?.slice(0, ADDRESSES_TAKEN) ?? [])
      announcement = { publisher: normalPeerId(ID), cid: parseLink(Head), addresses, signed: false, scope }
    } catch {
      return
    }
    await this.ingest.announce(announcement).catch((error: unknown) => {
      if (!isRefusal(error)) throw error
    })
  }
}
