import { IpnidError } from '../../errors.js'
import { parseCid } from '../../protocol/ipld/content-id.js'
import type { Chain } from '../chain/chain.js'
import type { IngestClient } from './ingest-client.js'

/** An indexer that is down or silent must not keep the publisher from starting. */
const TIMEOUT_MS = 3000

/** Refuses with `ERR_FORK` if an indexer has a head that the chain lacks, as it does when the data folder is an older copy. */
export async function refuseFork(chain: Chain, clients: IngestClient[]): Promise<void> {
  const signal = AbortSignal.timeout(TIMEOUT_MS)
  const heads = await Promise.all(clients.map((client) => client.head(chain.id, signal).catch(() => undefined)))
  for (const [index, text] of heads.entries()) {
    const head = typeof text === 'string' ? parseCid(text) : undefined
    if (!head || chain.advertisement(head)) continue
    throw new IpnidError(
      'ERR_FORK',
      `${clients[index].name} has this publisher's advertisement ${head.toString()}, which the data folder lacks: it is an older copy. ` +
        'Publish from the newest copy. If that is lost, give --fork (the option fork) and publish again what came after this copy, ' +
        'which indexers will drop'
    )
  }
}
