/** `ipnid admin sync`, and its `--wait`. */
import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError } from '../../src/errors.js'
import type { StatusJson } from '../../src/http/admin/watch.js'
import type { PublisherJson } from '../../src/http/ingest/sync-status.js'
import { peerArgument } from '../arguments.js'
import { Client } from '../client.js'
import { counted, note, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'
import type { RemoteFlags } from '../remote.js'

const POLL_MS = 100
/** Long enough for the first few retries to heal a passing fault. */
const STUCK_AFTER_MS = 5000

interface SyncFlags extends RemoteFlags {
  pubid?: string
  addr?: string
  depth?: number
  cid?: string
  resync?: true
  prune?: true
  wait?: true
}

/**
 * What keeps a waiting publisher from being up to date. A gap does not count, and nor does an announce that the signed head
 * has not reached, since anyone can send one.
 */
async function obstacleOf(client: Client, { Error: error, Backlog, Gaps, OverQuota }: PublisherJson): Promise<string | undefined> {
  if (OverQuota) return 'the publisher has reached policy.quota'
  const isGap = error?.Stage === 'advertisement' && Gaps.includes(error.Cid ?? '')
  if (error && !isGap) return error.Message
  const paused = (await client.ask<StatusJson>('GET', '/status'))?.Paused
  if (paused) return `ingest is paused: ${paused}`
  return Backlog.Advertisements > 0 || (Backlog.Walks > 0 && !isGap) ? 'the indexer is frozen, or the publisher is blocked' : undefined
}

async function untilSynced(client: Client, publisher: string): Promise<PublisherJson> {
  const bar = progressBar('Advertisements')
  let lastChange = { counts: '', time: 0 }
  try {
    for (; ; await sleep(POLL_MS)) {
      const status = await client.ask<PublisherJson>('GET', `/sync/status/${publisher}`)
      if (status === undefined) throw new IpnidError('ERR_SYNC', `the indexer no longer tracks ${publisher}`)
      const { State, Progress, Backlog } = status
      if (State === 'idle') return status

      const total = Math.max(Progress.Advertisements, Backlog.Advertisements)
      bar.update(
        total - Backlog.Advertisements,
        total,
        `${counted(Progress.Multihashes, 'multihash')}${Backlog.Walks > 0 ? ', finding more' : ''}`
      )
      const counts = JSON.stringify([Progress.Advertisements, Progress.Multihashes, Backlog.Advertisements])
      if (counts !== lastChange.counts) lastChange = { counts, time: performance.now() }
      if (State !== 'waiting') continue
      const hasStalled = performance.now() - lastChange.time > STUCK_AFTER_MS
      if (status.Error && !hasStalled) continue
      const obstacle = await obstacleOf(client, status)
      if (obstacle === undefined && !status.Pruning) return status
      if (obstacle !== undefined && hasStalled)
        throw new IpnidError('ERR_SYNC', `the sync is stuck, and the daemon keeps trying: ${obstacle}`)
    }
  } finally {
    bar.stop()
  }
}

export async function sync({ indexer, json, pubid, addr, depth, cid, resync, prune, wait }: SyncFlags): Promise<void> {
  const named = pubid ?? /\/p2p\/(\w+)\s*$/.exec(addr ?? '')?.[1]
  if (named === undefined) throw new IpnidError('ERR_USAGE', 'name the publisher with --pubid')
  const publisher = peerArgument(named)
  const query = new URLSearchParams(
    Object.entries({ depth, cid, resync, prune }).flatMap(([key, value]): [string, string][] => (value ? [[key, String(value)]] : []))
  )
  const client = await Client.of('admin', indexer)
  await client.ask('POST', `/ingest/sync/${publisher}?${query.toString()}`, { body: addr })
  if (!wait)
    return json ? printJson({ Publisher: publisher }) : print(`Syncing ${publisher}; see "ipnid admin status --pubid ${publisher}"`)

  const status = await untilSynced(client, publisher)
  if (json) return printJson({ Publisher: publisher, ...status })
  print(
    `Synced ${publisher}: ${counted(status.Progress.Advertisements, 'advertisement')}, ${counted(status.Progress.Multihashes, 'multihash')}`
  )
  for (const gap of status.Gaps) note(`The chain has a gap at ${gap}: that is not served, or lies beyond a --depth.`)
  if (status.Forked) note(`The chain has forked at ${status.Forked}. Both branches are found for a day, or until a --resync.`)
  if (status.State === 'waiting' && !status.Error) note('An announce names an advertisement that the signed head has not reached.')
  for (const { Ad, Reason } of status.Skipped) note(`Skipped ${Ad}: ${Reason}`)
}
