import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError } from '../../src/errors.js'
import type { PublisherJson } from '../../src/http/ingest/sync-status.js'
import { normalPeerId } from '../../src/protocol/peer-id.js'
import { Client } from '../client.js'
import { counted, note, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'
import type { RemoteFlags } from '../remote.js'

const POLL = 100
/** Long enough for the first few retries to heal a passing fault. */
const STUCK_AFTER = 5000

interface SyncFlags extends RemoteFlags {
  pubid?: string
  addr?: string
  depth?: number
  cid?: string
  resync?: true
  wait?: true
}

async function untilIdle(client: Client, publisher: string): Promise<PublisherJson> {
  const bar = progressBar('Advertisements')
  let moved = { mark: '', time: 0 }
  try {
    for (; ; await sleep(POLL)) {
      const status = await client.ask<PublisherJson>('GET', `/sync/status/${publisher}`)
      if (status === undefined) throw new IpnidError('ERR_SYNC', `the indexer no longer tracks ${publisher}`)
      const { State, Progress, Backlog, Error: error } = status
      const why = status.OverQuota ? 'the publisher has reached policy.quota' : (error?.Message ?? 'the indexer is frozen or paused')
      if (State === 'idle' && error && status.Gaps.length === 0) throw new IpnidError('ERR_SYNC', `the sync failed: ${why}`)
      if (State === 'idle') return status

      const total = Math.max(Progress.Advertisements, Backlog.Advertisements)
      bar.update(
        total - Backlog.Advertisements,
        total,
        `${counted(Progress.Multihashes, 'multihash')}${Backlog.Walks > 0 ? ', finding more' : ''}`
      )
      const mark = JSON.stringify([Progress.Advertisements, Progress.Multihashes, Backlog.Advertisements])
      if (mark !== moved.mark) moved = { mark, time: Date.now() }
      if (State === 'waiting' && Date.now() - moved.time > STUCK_AFTER)
        throw new IpnidError('ERR_SYNC', `the sync is stuck, and the daemon keeps trying: ${why}`)
    }
  } finally {
    bar.stop()
  }
}

export async function sync({ indexer, json, pubid, addr, depth, cid, resync, wait }: SyncFlags): Promise<void> {
  const named = pubid ?? /\/p2p\/(\w+)\s*$/.exec(addr ?? '')?.[1]
  if (named === undefined) throw new IpnidError('ERR_USAGE', 'name the publisher with --pubid')
  const publisher = normalPeerId(named.trim())
  const query = new URLSearchParams(
    Object.entries({ depth, cid, resync }).flatMap(([key, value]): [string, string][] => (value ? [[key, String(value)]] : []))
  )
  const client = await Client.of('admin', indexer)
  await client.ask('POST', `/ingest/sync/${publisher}?${query.toString()}`, { body: addr })
  if (!wait)
    return json ? printJson({ Publisher: publisher }) : print(`Syncing ${publisher}; see "ipnid admin status --pubid ${publisher}"`)

  const status = await untilIdle(client, publisher)
  if (json) return printJson({ Publisher: publisher, ...status })
  print(
    `Synced ${publisher}: ${counted(status.Progress.Advertisements, 'advertisement')}, ${counted(status.Progress.Multihashes, 'multihash')}`
  )
  for (const gap of status.Gaps) note(`The publisher does not serve ${gap}, nor anything older.`)
  for (const { Ad, Reason } of status.Skipped) note(`Skipped ${Ad}: ${Reason}`)
}
