import { base64 } from '../../src/protocol/bytes.js'
import { protocolNames } from '../../src/protocol/ipni/metadata.js'
import { Client } from '../client.js'
import { print, printJson } from '../output.js'
import type { RemoteFlags } from '../remote.js'
import { lookUp, type ProviderResultJson } from './lookup.js'
import { readWanted, type Wanted } from './wanted.js'

const LOOKUPS_AT_ONCE = 16
const EXIT_NOT_FOUND = 2

function printResults({ name }: Wanted, results: ProviderResultJson[]): void {
  print(results.length > 0 ? name : `${name}: not found`)
  for (const { Provider, ContextID, Metadata } of results) {
    const protocols = protocolNames(Buffer.from(Metadata ?? '', 'base64'))
    print(`  ${Provider.ID}`)
    print(`    Protocols: ${protocols.join(', ') || 'none'}`)
    print(`    Addresses: ${Provider.Addrs?.join(', ') || 'none'}`)
    print(`    ContextID: ${ContextID || 'none'}`)
  }
}

export async function find(items: string[], { indexer, json, file }: RemoteFlags & { file?: string }): Promise<void> {
  const wanted = await readWanted(items, file)
  const client = await Client.of('finder', indexer)
  for (let at = 0; at < wanted.length && process.stdout.writable; at += LOOKUPS_AT_ONCE) {
    const batch = wanted.slice(at, at + LOOKUPS_AT_ONCE)
    for (const [index, results] of (await Promise.all(batch.map((item) => lookUp(client, item.multihash)))).entries()) {
      const { name, multihash } = batch[index]
      if (json) printJson({ Query: name, Multihash: base64(multihash), ProviderResults: results })
      else printResults(batch[index], results)
      if (results.length === 0) process.exitCode = EXIT_NOT_FOUND
    }
  }
}
