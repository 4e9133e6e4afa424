/** Turns a command into an event for the publisher's state. The work that follows from that starts by itself. */
import { isKnownHead } from '../../catalog/chain/heads.js'
import type { Command } from '../../catalog/records/sync-records.js'
import { markProcessed } from '../../catalog/chain/walks.js'
import { removeProviders } from './providers.js'
import type { PublisherParts } from './publisher-parts.js'

export async function applyCommand(
  parts: Pick<PublisherParts, 'publisher' | 'catalog' | 'chain' | 'state' | 'config' | 'logger'>,
  command: Command
): Promise<void> {
  const { chain, state } = parts
  switch (command.kind) {
    case 'announce': {
      const { cid, addresses, signed } = command
      const isKnown = cid !== undefined && (await chain.edit((tx) => isKnownHead(tx, cid)))
      const { hearsay, walks } = chain.record
      return state.dispatch({
        type: 'announced',
        cid,
        addresses,
        signed,
        isKnown,
        hearsay,
        hasFailedWalk: walks.some((walk) => walk.retry)
      })
    }
    case 'sync':
      return state.dispatch({ type: 'sync requested', cid: command.cid, addresses: command.addresses, scope: command.sync })
    case 'abort':
      return state.dispatch({ type: 'sync aborted' })
    case 'mark':
      await chain.edit((tx) => markProcessed(tx, command.cid))
      return state.dispatch({ type: 'marked' })
    case 'remove':
      // It may come once for each of the publisher's claims on the provider.
      if (!parts.catalog.resident.claimOf(parts.publisher, command.provider)) return
      return removeProviders(parts, (claim) => claim.provider === command.provider, true)
    case 'forget':
      if (chain.record.claims.length === 0) await removeProviders(parts, () => false)
  }
}
