import type { ProviderJson } from '../../src/http/find/providers.js'
import { peerArgument } from '../arguments.js'
import { Client } from '../client.js'
import { formatCount, print, printFields, printJson, printTable } from '../output.js'
import type { RemoteFlags } from '../remote.js'

/** Other indexers give no count. */
function entriesOf({ IndexCount }: Partial<ProviderJson>): string {
  return IndexCount === undefined ? '-' : formatCount(IndexCount)
}

function stateOf({ Inactive, LastError, Lag, FrozenAtTime, Gaps, Skipped }: ProviderJson): string {
  const states = [
    Inactive && 'inactive',
    FrozenAtTime && 'frozen',
    Lag && `${formatCount(Lag)} behind`,
    Gaps?.length && `gap: ${Gaps[0]} and all before it are missing`,
    Skipped?.length && `skipped: ${Skipped[0]}${Skipped.length > 1 ? ' and others' : ''}`,
    LastError && `error: ${LastError}`
  ]
  return states.filter(Boolean).join(', ') || 'ok'
}

function printInFull(provider: ProviderJson): void {
  const { AddrInfo, Publisher, LastAdvertisement, LastAdvertisementTime } = provider
  printFields({
    Provider: AddrInfo.ID,
    Addresses: AddrInfo.Addrs?.join(', '),
    Publisher: Publisher && [Publisher.ID, ...(Publisher.Addrs ?? [])].join(' '),
    Entries: entriesOf(provider),
    'Last advertisement': LastAdvertisement ? `${LastAdvertisement['/']} ${LastAdvertisementTime ?? ''}` : undefined,
    State: stateOf(provider)
  })
}

export async function providers(peers: string[], { indexer, json }: RemoteFlags): Promise<void> {
  const ids = peers.map((peer) => peerArgument(peer))
  const client = await Client.of('finder', indexer)
  const answers =
    ids.length > 0
      ? await Promise.all(ids.map((id) => client.ask<ProviderJson>('GET', `/providers/${id}`)))
      : await client.ask<ProviderJson[]>('GET', '/providers')
  const list = (answers ?? []).flatMap((provider) => provider ?? [])

  if (json) return printJson(list)
  if (list.length === 0) return print('No providers yet.')
  if (ids.length === 0) {
    const rows = list.map((provider) => [
      provider.AddrInfo.ID,
      entriesOf(provider),
      provider.LastAdvertisementTime ?? '-',
      stateOf(provider)
    ])
    return printTable([['PROVIDER', 'ENTRIES', 'LAST ADVERTISEMENT', 'STATE'], ...rows])
  }
  for (const [index, provider] of list.entries()) {
    if (index > 0) print()
    printInFull(provider)
  }
}
