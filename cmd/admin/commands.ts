import { resolve } from 'node:path'
import type { StatusJson } from '../../src/http/admin/watch.js'
import { normalPeerId } from '../../src/protocol/peer-id.js'
import { Client, urlOf } from '../client.js'
import { formatBytes, formatCount, note, print, printFields, printJson } from '../output.js'
import type { RemoteFlags } from '../remote.js'

async function command<T>({ indexer }: RemoteFlags, method: string, path: string, body?: unknown): Promise<T | undefined> {
  return (await Client.of('admin', indexer)).ask<T>(method, path, { body, patient: true })
}

function done({ json }: RemoteFlags, line: string, result: object): void {
  if (json) printJson(result)
  else print(line)
}

export async function setPolicy(verb: 'allow' | 'block', flags: RemoteFlags & { peer: string }): Promise<void> {
  const peer = normalPeerId(flags.peer.trim())
  await command(flags, 'PUT', `/ingest/${verb}/${peer}`)
  done(flags, `${verb === 'allow' ? 'Allowed' : 'Blocked'} ${peer}`, { Peer: peer, Allowed: verb === 'allow' })
}

export async function markProcessed(flags: RemoteFlags & { provider: string; cid: string }): Promise<void> {
  const provider = normalPeerId(flags.provider.trim())
  const cid = flags.cid.trim()
  await command(flags, 'PUT', `/markadprocessed/${provider}?cid=${encodeURIComponent(cid)}`)
  done(flags, `Marked ${cid} as processed`, { Provider: provider, Ad: cid })
}

export async function removeProvider(flags: RemoteFlags & { provider: string; block?: true }): Promise<void> {
  const provider = normalPeerId(flags.provider.trim())
  const { block = false } = flags
  await command(flags, 'DELETE', `/removeprovider/${provider}?block=${block}`)
  done(flags, `Removed ${block ? 'and blocked ' : ''}${provider}`, { Provider: provider, Blocked: block })
}

export async function importProviders(flags: RemoteFlags & { from: string }): Promise<void> {
  // A host alone means port 80, as it does to storetheindex.
  const from = urlOf(/^[^:/]+$/.test(flags.from) ? `http://${flags.from}` : flags.from, 'finder')
  const body = { indexer: Buffer.from(from.href).toString('base64') }
  const result = await command<{ Listed: number; Imported: number }>(flags, 'POST', '/importproviders', body)
  const counts = result ? `${formatCount(result.Imported)} of ${formatCount(result.Listed)}` : 'the'
  done(flags, `Imported ${counts} publishers of ${from.origin}`, result ?? {})
}

export async function setFrozen(frozen: boolean, flags: RemoteFlags): Promise<void> {
  await command(flags, 'PUT', frozen ? '/freeze' : '/unfreeze')
  done(flags, frozen ? 'The indexer is frozen' : 'The indexer is no longer frozen', { Frozen: frozen })
}

export async function compact(flags: RemoteFlags): Promise<void> {
  const size = async (): Promise<number> => (await command<StatusJson>(flags, 'GET', '/status'))?.Store.Bytes ?? 0
  const before = await size()
  if (process.stderr.isTTY) note(`Compacting ${formatBytes(before)}; lookups go on meanwhile`)
  await command(flags, 'POST', '/compact')
  const after = await size()
  done(flags, `Compacted the store from ${formatBytes(before)} to ${formatBytes(after)}`, { BytesBefore: before, BytesAfter: after })
}

export async function backup(folder: string, flags: RemoteFlags): Promise<void> {
  const result = { Folder: resolve(folder) }
  await command(flags, 'POST', '/backup', result)
  done(flags, `Backed up the store to ${result.Folder}`, result)
}

export async function reloadConfig(flags: RemoteFlags): Promise<void> {
  const result = await command<{ Applied: string[]; NeedRestart: string[] }>(flags, 'POST', '/reloadconfig')
  done(flags, 'Reloaded the configuration', result ?? {})
  if (!flags.json) printFields({ Applied: result?.Applied.join(', '), 'Needs a restart': result?.NeedRestart.join(', ') })
}
