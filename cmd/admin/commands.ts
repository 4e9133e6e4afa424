/** The admin commands that change something, each with one request. */
import { resolve } from 'node:path'
import type { StatusJson } from '../../src/http/admin/watch.js'
import { pathArgument, peerArgument } from '../arguments.js'
import { Client, urlOf } from '../client.js'
import { counted, formatBytes, formatCount, note, print, printFields, printJson } from '../output.js'
import type { RemoteFlags } from '../remote.js'

async function askAdmin<T>({ indexer }: RemoteFlags, method: string, path: string, body?: unknown): Promise<T | undefined> {
  return (await Client.of('admin', indexer)).ask<T>(method, path, { body, patient: true })
}

function printResult({ json }: RemoteFlags, line: string, result: object): void {
  if (json) printJson(result)
  else print(line)
}

export async function setPolicy(verb: 'allow' | 'block', flags: RemoteFlags & { peer: string }): Promise<void> {
  const peer = peerArgument(flags.peer)
  await askAdmin(flags, 'PUT', `/ingest/${verb}/${peer}`)
  printResult(flags, `${verb === 'allow' ? 'Allowed' : 'Blocked'} ${peer}`, { Peer: peer, Allowed: verb === 'allow' })
}

export async function markProcessed(flags: RemoteFlags & { provider: string; cid: string }): Promise<void> {
  const provider = peerArgument(flags.provider)
  const cid = flags.cid.trim()
  await askAdmin(flags, 'PUT', `/markadprocessed/${provider}?cid=${encodeURIComponent(cid)}`)
  printResult(flags, `Marked ${cid} as processed`, { Provider: provider, Ad: cid })
}

export async function removeProvider(flags: RemoteFlags & { provider: string; block?: true }): Promise<void> {
  const provider = peerArgument(flags.provider)
  const { block = false } = flags
  await askAdmin(flags, 'DELETE', `/removeprovider/${provider}?block=${block}`)
  printResult(flags, `Removed ${block ? 'and blocked ' : ''}${provider}`, { Provider: provider, Blocked: block })
}

export async function removePublisher(flags: RemoteFlags & { pubid: string; block?: true }): Promise<void> {
  const publisher = peerArgument(flags.pubid)
  const { block = false } = flags
  const { Providers = [] } =
    (await askAdmin<{ Providers: string[] }>(flags, 'DELETE', `/removepublisher/${publisher}?block=${block}`)) ?? {}
  const line = `Removed ${block ? 'and blocked ' : ''}${publisher}, and what it said of ${counted(Providers.length, 'provider')}`
  printResult(flags, line, { Publisher: publisher, Providers, Blocked: block })
}

export async function importProviders(flags: RemoteFlags & { from: string }): Promise<void> {
  // A host alone means port 80, as it does to storetheindex.
  const from = urlOf(/^[^:/]+$/.test(flags.from) ? `http://${flags.from}` : flags.from, 'finder')
  const body = { indexer: Buffer.from(from.href).toString('base64') }
  const result = await askAdmin<{ Listed: number; Imported: number }>(flags, 'POST', '/importproviders', body)
  const counts = result ? `${formatCount(result.Imported)} of ${formatCount(result.Listed)}` : 'the'
  printResult(flags, `Imported ${counts} publishers of ${from.origin}`, result ?? {})
}

export async function setFrozen(frozen: boolean, flags: RemoteFlags): Promise<void> {
  await askAdmin(flags, 'PUT', frozen ? '/freeze' : '/unfreeze')
  printResult(flags, frozen ? 'The indexer is frozen' : 'The indexer is no longer frozen', { Frozen: frozen })
}

export async function compact(flags: RemoteFlags): Promise<void> {
  const size = async (): Promise<number> => (await askAdmin<StatusJson>(flags, 'GET', '/status'))?.Store.Bytes ?? 0
  const before = await size()
  if (process.stderr.isTTY) note(`Compacting ${formatBytes(before)}; lookups go on meanwhile`)
  await askAdmin(flags, 'POST', '/compact')
  const after = await size()
  printResult(flags, `Compacted the store from ${formatBytes(before)} to ${formatBytes(after)}`, { BytesBefore: before, BytesAfter: after })
}

export async function backup(folder: string, flags: RemoteFlags): Promise<void> {
  const result = { Folder: resolve(pathArgument(folder)) }
  await askAdmin(flags, 'POST', '/backup', result)
  printResult(flags, `Backed up the node to ${result.Folder}`, result)
}

export async function reloadConfig(flags: RemoteFlags): Promise<void> {
  const result = await askAdmin<{ Applied: string[]; NeedRestart: string[] }>(flags, 'POST', '/reloadconfig')
  printResult(flags, 'Reloaded the configuration', result ?? {})
  if (!flags.json) printFields({ Applied: result?.Applied.join(', '), 'Needs a restart': result?.NeedRestart.join(', ') })
}
