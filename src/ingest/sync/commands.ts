/** Turns a command into an event for the publisher's state. The runner then starts the work that is due. */
import { isKnownHead } from '../../catalog/chain/heads.js'
import { removeAllProviders, removeProvider, replicateRemovals } from '../../catalog/chain/removals.js'
import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import type { Command } from '../../catalog/records/sync-records.js'
import { markProcessed } from '../../catalog/chain/walks.js'
import { dropProviders, removeProviders } from './providers.js'
import type { Runner } from './runner.js'

export async function applyCommand(runner: Runner, command: Command): Promise<void> {
  const { chain } = runner
  switch (command.kind) {
    case 'announce': {
      const { cid, addresses, signed } = command
      const isKnown = cid !== undefined && (await chain.edit((tx) => isKnownHead(tx, cid)))
      const { hearsay, walks } = chain.record
      return runner.dispatch({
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
      return runner.dispatch({ type: 'sync requested', cid: command.cid, addresses: command.addresses, scope: command.sync })
    case 'abort':
      return runner.dispatch({ type: 'sync aborted' })
    case 'mark':
      await chain.edit((tx) => markProcessed(tx, command.cid))
      return runner.dispatch({ type: 'marked' })
    case 'remove':
      // The command may come once for each of the publisher's claims on the provider.
      if (!runner.deps.catalog.resident.claimOf(runner.publisher, command.provider)) return
      // What was put into an embedded index has no advertisements that could bring it back.
      if (runner.publisher === LOCAL_PUBLISHER) return dropProviders(runner, (claim) => claim.provider === command.provider)
      return removeProviders(runner, (tx) => removeProvider(tx, command.provider))
    case 'purge':
      return removeProviders(runner, removeAllProviders)
    case 'replicate': {
      let mayReturn = false
      await removeProviders(runner, async (tx) => (mayReturn = await replicateRemovals(tx, command.removals)))
      // The publisher may be retired. An announce that names nothing has its head read.
      if (mayReturn) await applyCommand(runner, { ...command, kind: 'announce', addresses: [], signed: false })
      return
    }
    case 'forget':
      if (chain.record.claims.length === 0 && !chain.record.removed) await dropProviders(runner, () => false)
  }
}
