/** What an operator has allowed, blocked and removed: the list of it, and how a replica takes its source's. */
import type { Catalog } from '../catalog/catalog.js'
import { isReplicated } from '../catalog/chain/removals.js'
import type { Edit } from '../catalog/records/record-store.js'
import { type Key, keyOf, keys, LOCAL_PUBLISHER } from '../catalog/records/records.js'
import type { ResidentRecords } from '../catalog/records/resident-records.js'
import type { Command, ToldRemoval } from '../catalog/records/sync-records.js'
import type { Config } from '../config/schema.js'
import type { Decision, Moderation } from '../ingest/follow/moderation-feed.js'

/** When `keys.allowed` was set, and by whom. Earlier releases kept neither. */
const decided = (peer: string): Key<{ time?: number; fromSource?: boolean }> => keyOf('settings', '', `decided/${peer}`)

function storedDecisions(resident: ResidentRecords): Decision[] {
  const prefix = keys.allowed('').item
  const decisions: Decision[] = []
  for (const [item, allowed] of resident.settings) {
    if (!item.startsWith(prefix)) continue
    const peer = item.slice(prefix.length)
    const { time, fromSource } = resident.setting(decided(peer)) ?? {}
    decisions.push({ peer, allowed: allowed === true, time, by: fromSource ? 'source' : 'command' })
  }
  return decisions
}

/** Where the configuration allows only those that it names, every other known peer is blocked. */
function configuredDecisions(resident: ResidentRecords, { allow, except }: Config['policy']): Decision[] {
  const named = new Set(except)
  const peers = allow ? named : new Set([...named, ...resident.publishers.keys(), ...resident.byProvider.keys()])
  return [...peers]
    .filter((peer) => peer !== LOCAL_PUBLISHER && resident.setting(keys.allowed(peer)) === undefined)
    .map((peer) => ({ peer, allowed: allow !== named.has(peer), by: 'configuration' }))
}

/** Each list is oldest first. */
export function moderationOf({ resident }: Catalog, policy: Config['policy']): Moderation {
  const removals: Moderation['removals'] = []
  for (const [publisher, chain] of resident.chains)
    for (const { provider, time, head = chain.head, returned, fromSource } of chain.removed ?? [])
      removals.push({
        publisher,
        provider,
        time,
        head,
        returned: returned?.length ? returned : undefined,
        by: fromSource ? 'source' : 'command'
      })
  const decisions = [...configuredDecisions(resident, policy), ...storedDecisions(resident)]
  const byTime = (a: { time?: number }, b: { time?: number }): number => (a.time ?? 0) - (b.time ?? 0)
  return { decisions: decisions.sort(byTime), removals: removals.sort(byTime) }
}

export function decisionEdits(peer: string, allowed: boolean, time: number | undefined, fromSource?: true): Edit[] {
  return [
    { key: keys.allowed(peer), value: allowed },
    { key: decided(peer), value: { time, fromSource } }
  ]
}

/** The settings that a replica must change. Where its own operator has decided otherwise, the later decision holds. */
export function settingsFromSource({ resident }: Catalog, { decisions, removals }: Moderation): Edit[] {
  const held = new Map(storedDecisions(resident).map((decision) => [decision.peer, decision]))
  const edits: Edit[] = []
  for (const { peer, allowed, time } of decisions) {
    const own = held.get(peer)
    held.delete(peer)
    const differs = own?.allowed !== allowed
    if (!own || (own.by === 'source' ? differs || own.time !== time : differs && (time ?? 0) >= (own.time ?? 0)))
      edits.push(...decisionEdits(peer, allowed, time, true))
  }
  // Only what its configuration said can leave a source's list. A source that has lost its store must not unblock anyone.
  for (const { peer, time, by } of held.values())
    if (by === 'source' && time === undefined)
      edits.push({ key: keys.allowed(peer), value: undefined }, { key: decided(peer), value: undefined })
  for (const { publisher, provider = publisher, time = 0 } of removals) {
    const key = keys.registration(provider)
    if ((resident.setting(key)?.time ?? Infinity) < time) edits.push({ key, value: undefined })
  }
  return edits
}

/** A command for each chain whose removals differ from the source's. */
export function commandsFromSource({ resident, recordStore }: Catalog, { removals }: Moderation): Command[] {
  const told = new Map<string, ToldRemoval[]>()
  for (const [publisher, { removed }] of resident.chains) if (removed) told.set(publisher, [])
  for (const { publisher, provider, time, head, returned } of removals) {
    if (!told.has(publisher)) told.set(publisher, [])
    told.get(publisher)?.push({ provider, time, head, returned })
  }
  return [...told]
    .filter(([publisher, each]) => !isReplicated(resident.chains.get(publisher), each))
    .map(([publisher, each]) => ({ kind: 'replicate', publisher, time: recordStore.clock.wallTime(), removals: each }))
}
