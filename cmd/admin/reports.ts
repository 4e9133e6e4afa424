/** The admin commands that only read. */
import { IpnidError } from '../../src/errors.js'
import type { DamageJson, RateJson, StatusJson } from '../../src/http/admin/watch.js'
import type { PublisherJson } from '../../src/http/ingest/sync-status.js'
import type { ModerationJson } from '../../src/ingest/follow/moderation-feed.js'
import { peerArgument } from '../arguments.js'
import { Client } from '../client.js'
import { counted, formatBytes, formatCount, print, printFields, printJson, printTable } from '../output.js'
import type { RemoteFlags } from '../remote.js'

function printPublisher(
  id: string,
  { State, Addresses, Head, LastContact, Backlog, Error: error, NextRetry, OverQuota, Gaps, Forked, Skipped }: PublisherJson
): void {
  printFields({
    Publisher: id,
    State,
    Addresses: Addresses.join(', '),
    Head,
    'Last contact': LastContact ?? 'never',
    Backlog: `${counted(Backlog.Advertisements, 'advertisement')}, ${counted(Backlog.Walks, 'unfinished walk')}`,
    Error: error && `${error.Message} (${error.Stage}, ${error.Time})`,
    'Address tried': error?.Address,
    'Next retry': NextRetry,
    'Over quota': OverQuota && `${OverQuota.Entries} live entries of ${OverQuota.Quota}; further entries wait`,
    Gaps: Gaps.join(', '),
    'Forked at': Forked
  })
  for (const { Ad, Reason } of Skipped) print(`Skipped: ${Ad} (${Reason})`)
}

function mendingOf({ Mended, WaitingFor }: DamageJson): string {
  if (Mended) return `mended ${Mended}`
  if (WaitingFor.length === 0) return 'not mended yet'
  return `waiting for ${WaitingFor.length === 1 ? WaitingFor[0] : counted(WaitingFor.length, 'publisher')}`
}

/** A storetheindex gives only `ID`, `Frozen` and `Usage`. */
function printNode({ ID, Frozen, Usage = -1, Version, Paused, Entries, Store, P2P, Damage = [] }: Partial<StatusJson>): void {
  printFields({
    ID,
    Frozen: String(Frozen),
    Usage: Usage < 0 ? 'not available' : `${Usage.toFixed(2)}%`,
    Version,
    Paused,
    Entries: Entries === undefined ? undefined : formatCount(Entries),
    Store:
      Store &&
      `${formatBytes(Store.Bytes)}, ${counted(Store.Postings, 'posting')}, ${counted(Store.Runs, 'run')}${Store.Merging ? ', merging' : ''}`,
    'libp2p peers': P2P && String(P2P.Peers)
  })
  for (const damage of Damage) print(`Damage: ${damage.Reason} (${damage.Time}; ${mendingOf(damage)})`)
}

export async function status({ indexer, json, pubid }: RemoteFlags & { pubid?: string }): Promise<void> {
  const client = await Client.of('admin', indexer)
  if (pubid === undefined) {
    const node = (await client.ask<StatusJson>('GET', '/status')) ?? {}
    return json ? printJson(node) : printNode(node)
  }
  const id = peerArgument(pubid)
  const publisher = await client.ask<PublisherJson>('GET', `/sync/status/${id}`)
  if (publisher === undefined) throw new IpnidError('ERR_NOT_FOUND', `the indexer has never heard of the publisher ${id}`)
  return json ? printJson(publisher) : printPublisher(id, publisher)
}

export async function moderation({ indexer, json }: RemoteFlags): Promise<void> {
  const answer = await (await Client.of('admin', indexer)).ask<ModerationJson>('GET', '/moderation')
  if (json) return printJson(answer)
  const { Blocked = [], Allowed = [], Removed = [] } = answer ?? {}
  const row = (what: string, peer: string, { Time, By }: { Time?: string; By: string }, remark = ''): string[] => [
    Time?.replace(/\.\d+Z$/, 'Z') ?? '-',
    what,
    peer,
    By,
    remark
  ]
  const rows = [
    ...Blocked.map((each) => row('blocked', each.Peer, each)),
    ...Allowed.map((each) => row('allowed', each.Peer, each)),
    ...Removed.map(({ Provider, Publisher, Returned = [], ...rest }) =>
      Provider === undefined
        ? row('removed publisher', Publisher, rest, Returned.length > 0 ? `${counted(Returned.length, 'provider')} advertised since` : '')
        : row('removed provider', Provider, rest, Provider === Publisher ? '' : `published by ${Publisher}`)
    )
  ]
  if (rows.length === 0) return print('Nothing is blocked, allowed or removed.')
  printTable([['TIME', 'WHAT', 'PEER', 'BY', 'NOTE'], ...rows.sort(([a], [b]) => a.localeCompare(b))])
}

export async function pendingSyncs({ indexer, json }: RemoteFlags): Promise<void> {
  const peers = (await (await Client.of('admin', indexer)).ask<string[]>('GET', '/ingest/sync/')) ?? []
  if (json) return printJson(peers)
  print(`Pending syncs: ${peers.length}`)
  for (const peer of peers) print(`  ${peer}`)
}

export async function telemetry({ indexer, json, provider }: RemoteFlags & { provider?: string }): Promise<void> {
  const client = await Client.of('admin', indexer)
  const id = provider && peerArgument(provider)
  const answer = await client.ask<object>('GET', id ? `/telemetry/providers/${id}` : '/telemetry/providers')
  const rates = (answer && id ? { [id]: answer } : (answer ?? {})) as Record<string, RateJson>
  if (json) return printJson(rates)
  if (answer === undefined) return print('Nothing has been ingested since the start.')
  const rows = Object.entries(rates).map(([peer, { Count, Samples, Elapsed }]) => [
    peer,
    formatCount(Count),
    formatCount(Samples),
    (Elapsed / 1e9).toFixed(2),
    formatCount(Math.round(Count / (Elapsed / 1e9)))
  ])
  printTable([['PROVIDER', 'MULTIHASHES', 'ADVERTISEMENTS', 'SECONDS', 'PER SECOND'], ...rows])
}
