/** Learns of publishers from another indexer's `/providers`. Only who and where is taken: each chain is fetched and verified here. */
import { isIP, type LookupFunction } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Client } from 'undici'
import { z } from 'zod'
import type { Config } from '../config/schema.js'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { splitPeer, usableAddresses } from '../protocol/addresses.js'
import { ProtocolError } from '../protocol/errors.js'
import { normalPeerId } from '../protocol/peer-id.js'
import type { Ingest } from '../services.js'
import { addressScope, dialableIps } from '../transport/guard.js'

const LARGEST_LIST = 128 << 20
const LONGEST_FETCH = 300_000
const SILENCE = 30_000
const ADDRESSES_TAKEN = 32
/** How often the configuration is looked at for an import that is due. */
const TICK = 1000

const addrInfo = z.object({ ID: z.string(), Addrs: z.array(z.string()).nullish() })
const providerShape = z.object({ AddrInfo: addrInfo, Publisher: addrInfo.nullish() })

type Importer = Pick<Ingest, 'importPublisher'>

/** `local` tells that the indexer is on a private network, and so may speak of publishers there. */
async function fetchProviders(url: URL, signal: AbortSignal): Promise<{ providers: unknown[]; local: boolean }> {
  const ips = await dialableIps(url.hostname.replace(/^\[(.*)]$/, '$1'), true)
  const lookup: LookupFunction = (_host, _options, done) =>
    done(
      null,
      ips.map((address) => ({ address, family: isIP(address) }))
    )
  const client = new Client(url.origin, {
    connect: { lookup },
    autoSelectFamily: true,
    maxResponseSize: LARGEST_LIST,
    headersTimeout: SILENCE,
    bodyTimeout: SILENCE
  })
  const deadline = setTimeout(() => void client.destroy(new Error('it is too slow')), LONGEST_FETCH)
  try {
    const login = url.username && Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString('base64')
    const { statusCode, headers, body } = await client.request({
      method: 'GET',
      path: `${url.pathname.replace(/(\/providers)?\/*$/, '')}/providers`,
      headers: { accept: 'application/json', ...(login && { authorization: `Basic ${login}` }) },
      signal
    })
    const text = await body.text()
    if (statusCode !== 200)
      throw new Error(`it answered ${statusCode}${headers.location ? `, and points to ${String(headers.location)}` : ''}`)
    if (!/^\s*\[/.test(text)) throw new Error('its answer is not a JSON list')
    return { providers: JSON.parse(text) as unknown[], local: ips.every((ip) => addressScope(ip) === 'private') }
  } finally {
    clearTimeout(deadline)
    await client.destroy()
  }
}

/** Addresses by publisher ID as it was written. A provider that names no publisher is its own. */
function publishersOf(providers: unknown[]): Map<string, string[]> {
  const publishers = new Map<string, string[]>()
  for (const provider of providers) {
    const { data } = providerShape.safeParse(provider)
    if (data === undefined) continue
    const { ID, Addrs } = data.Publisher ?? data.AddrInfo
    const addresses = Addrs?.length || ID !== data.AddrInfo.ID ? Addrs : data.AddrInfo.Addrs
    publishers.set(ID, [...new Set([...(publishers.get(ID) ?? []), ...(addresses ?? [])])].slice(0, ADDRESSES_TAKEN))
  }
  return publishers
}

/** Publishers that are malformed, blocked or beyond `limits.strangers` are counted as refused. Rejects with `ERR_IMPORT`. */
export async function importPublishers(
  indexer: string,
  ingest: Importer,
  signal: AbortSignal
): Promise<{ listed: number; imported: number; refused: number }> {
  const url = new URL(indexer)
  const { providers, local } = await fetchProviders(url, signal).catch((cause: unknown) => {
    // Only the origin is named: the rest of a URL may hold a secret.
    throw new IpnidError('ERR_IMPORT', `cannot list the providers of ${url.origin}: ${messageOf(cause) || codeOf(cause)}`, { cause })
  })
  const publishers = publishersOf(providers)
  let imported = 0
  for (const [id, addresses] of publishers) {
    signal.throwIfAborted()
    try {
      await ingest.importPublisher(
        normalPeerId(id),
        usableAddresses(addresses).flatMap((address) => splitPeer(address).address ?? []),
        local
      )
      imported++
    } catch (error) {
      if (!(error instanceof ProtocolError) && codeOf(error) !== 'ERR_BLOCKED' && codeOf(error) !== 'ERR_LIMIT') throw error
    }
  }
  return { listed: publishers.size, imported, refused: publishers.size - imported }
}

/** Imports from each of `follow.indexers` now and at every `follow.interval`, sooner after a failure. A reload takes effect at once. */
export function startFollowing({ ingest, config, logger }: { ingest: Importer; config: () => Config; logger: Logger }): {
  stop(): Promise<void>
} {
  const stopping = new AbortController()
  const { signal } = stopping
  const latest = new Map<string, { time: number; failures: number }>()
  const atWork = new Map<string, Promise<void>>()

  function isDue(indexer: string): boolean {
    const { time = -Infinity, failures = 0 } = latest.get(indexer) ?? {}
    const wait = Math.min(config().follow.interval, failures > 0 ? config().ingest.retryFirst * 2 ** failures : Infinity)
    return !atWork.has(indexer) && performance.now() - time >= wait
  }

  async function importFrom(indexer: string): Promise<void> {
    let failures = 0
    try {
      logger.info({ indexer: new URL(indexer).origin, ...(await importPublishers(indexer, ingest, signal)) }, 'imported publishers')
    } catch (error) {
      failures = (latest.get(indexer)?.failures ?? 0) + 1
      if (!signal.aborted) logger.warn({ error: messageOf(error) }, 'cannot follow an indexer')
    }
    latest.set(indexer, { time: performance.now(), failures })
  }

  async function run(): Promise<void> {
    while (!signal.aborted) {
      for (const indexer of config().ingest.enabled ? config().follow.indexers : []) {
        if (isDue(indexer))
          atWork.set(
            indexer,
            importFrom(indexer).finally(() => atWork.delete(indexer))
          )
      }
      await sleep(Math.min(TICK, config().follow.interval), undefined, { signal }).catch(() => {})
    }
    await Promise.all(atWork.values())
  }

  const running = run()
  return {
    stop() {
      stopping.abort()
      return running
    }
  }
}
