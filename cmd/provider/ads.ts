/** `ipnid ads list` and `ipnid ads show`. */
import { base58btc } from 'multiformats/bases/base58'
import { codeOf, messageOf } from '../../src/errors.js'
import { NO_ENTRIES, type Advertisement } from '../../src/protocol/ipni/advertisement.js'
import { base64 } from '../../src/protocol/bytes.js'
import { protocolNames } from '../../src/protocol/ipni/metadata.js'
import type { CheckedAdvertisement, RemoteChain } from '../../src/publisher/inspect/remote-chain.js'
import { cidArgument } from '../arguments.js'
import { counted, note, print, printFields, printJson } from '../output.js'
import type { RemoteFlags } from '../remote.js'
import { withChain } from './locate.js'

export interface AdsFlags extends RemoteFlags {
  depth: number
  from?: string
  entries?: true
}

/** Bytes are in base64. An advertisement that could not be read has only `cid` and `problems`. */
interface Report {
  cid: string
  kind?: string
  previous?: string
  provider?: string
  signer?: string
  addresses?: string[]
  contextId?: string
  metadata?: string
  protocols?: string[]
  entries?: string
  entryCount?: number
  extended?: { override: boolean; providers: { id: string; addresses: string[]; metadata: string }[] }
  problems: string[]
  multihashes?: string[]
}

function kindOf(ad: Advertisement): string {
  if (ad.isRm) return 'remove'
  if (!ad.entries.equals(NO_ENTRIES)) return 'add'
  if (ad.extended) return 'providers'
  return ad.metadata.length > 0 ? 'metadata' : 'addresses'
}

const contextOf = ({ provider, contextId }: Advertisement): string => `${provider}/${base64(contextId)}`

/** A failed check makes the command exit with 1. Entries that are no longer served are no failure if their context is in `removed`. */
async function report(
  chain: RemoteChain,
  checked: CheckedAdvertisement,
  entries: 'skip' | 'count' | 'list',
  removed?: Set<string>
): Promise<Report> {
  const { cid, ad, signer, provider, problems } = checked
  const multihashes: string[] = []
  let entryCount = 0
  try {
    for await (const chunk of ad && entries !== 'skip' ? chain.entries(ad) : []) {
      entryCount += chunk.length
      if (entries === 'list') for (const multihash of chunk) multihashes.push(base58btc.baseEncode(multihash))
    }
  } catch (error) {
    if (codeOf(error) !== 'ERR_NOT_SERVED' || !removed?.has(contextOf(ad!))) problems.push(`its entries: ${messageOf(error)}`)
  }
  if (problems.length > 0) process.exitCode = 1
  if (!ad) return { cid: cid.toString(), problems }
  return {
    cid: cid.toString(),
    kind: kindOf(ad),
    previous: ad.previous?.toString(),
    provider: provider ?? ad.provider,
    signer,
    addresses: ad.addresses,
    contextId: base64(ad.contextId),
    metadata: base64(ad.metadata),
    protocols: protocolNames(ad.metadata),
    entries: ad.entries.equals(NO_ENTRIES) ? undefined : ad.entries.toString(),
    entryCount: entries === 'skip' ? undefined : entryCount,
    extended: ad.extended && {
      override: ad.extended.override,
      providers: ad.extended.providers.map(({ id, addresses, metadata }) => ({ id, addresses, metadata: base64(metadata) }))
    },
    problems,
    multihashes: entries === 'list' ? multihashes : undefined
  }
}

const checksOf = ({ problems }: Report): string => (problems.length > 0 ? `FAILED: ${problems.join('; ')}` : 'ok')

export function listAds(publisher: string, flags: AdsFlags): Promise<void> {
  const from = flags.from === undefined ? undefined : cidArgument(flags.from)
  return withChain(publisher, flags.indexer, async (chain) => {
    let last: Report | undefined
    const removed = new Set<string>()
    for await (const checked of chain.walk(from ?? (await chain.head()), flags.depth)) {
      last = await report(chain, checked, flags.entries ? 'count' : 'skip', removed)
      if (checked.ad?.isRm) removed.add(contextOf(checked.ad))
      const { cid, kind = '?', contextId, entryCount } = last
      const count = entryCount ? counted(entryCount, 'entry') : undefined
      if (flags.json) printJson(last)
      else print([cid, kind.padEnd(9), contextId, count, checksOf(last)].filter(Boolean).join('  '))
    }
    if (last?.previous) note(`The chain goes on: add --from ${last.previous}, or --depth 0 for all of it.`)
  })
}

export function showAd(publisher: string, flags: AdsFlags): Promise<void> {
  const wanted = flags.from === undefined ? undefined : cidArgument(flags.from)
  return withChain(publisher, flags.indexer, async (chain) => {
    const shown = await report(chain, await chain.advertisement(wanted ?? (await chain.head())), flags.entries ? 'list' : 'count')
    if (flags.json) return printJson(shown)
    printFields({
      Advertisement: shown.cid,
      Kind: shown.kind,
      Previous: shown.previous,
      Provider: shown.provider,
      'Signed by': shown.signer,
      Addresses: shown.addresses?.join(' '),
      Context: shown.contextId,
      Metadata: shown.metadata && `${shown.metadata} (${shown.protocols?.join(', ')})`,
      Entries: shown.entries && `${shown.entries} (${counted(shown.entryCount ?? 0, 'multihash')})`,
      Override: shown.extended && String(shown.extended.override)
    })
    for (const { id, addresses, metadata } of shown.extended?.providers ?? [])
      print(`Extended provider: ${[id, ...addresses, metadata].join(' ').trim()}`)
    print(`Checks: ${checksOf(shown)}`)
    for (const multihash of shown.multihashes ?? []) print(multihash)
  })
}
