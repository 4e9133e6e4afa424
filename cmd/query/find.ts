import { base58btc } from 'multiformats/bases/base58'
import { base64 } from '../../src/protocol/bytes.js'
import { decodeMetadata } from '../../src/protocol/metadata.js'
import { Client } from '../client.js'
import { print, printJson } from '../output.js'
import type { RemoteFlags } from '../remote.js'
import { readWanted, type Wanted } from './wanted.js'

const AT_ONCE = 16
const NOT_FOUND = 2

interface ProviderResult {
  ContextID: string | null
  Metadata: string | null
  Provider: { ID: string; Addrs: string[] | null }
}

/** One `GET` each, which every indexer serves; storetheindex has no batches. */
async function lookUp(client: Client, { multihash }: Wanted): Promise<ProviderResult[]> {
  type Answer = { MultihashResults?: { ProviderResults: ProviderResult[] }[] }
  const answer = await client.ask<Answer>('GET', `/multihash/${base58btc.baseEncode(multihash)}`, { absent: 404 })
  return answer?.MultihashResults?.[0]?.ProviderResults ?? []
}

function printResults({ name }: Wanted, results: ProviderResult[]): void {
  print(results.length > 0 ? name : `${name}: not found`)
  for (const { Provider, ContextID, Metadata } of results) {
    const protocols = decodeMetadata(Buffer.from(Metadata ?? '', 'base64')).map(({ name, code }) => name ?? `0x${code.toString(16)}`)
    print(`  ${Provider.ID}`)
    print(`    Protocols: ${protocols.join(', ') || 'none'}`)
    print(`    Addresses: ${Provider.Addrs?.join(', ') || 'none'}`)
    print(`    ContextID: ${ContextID || 'none'}`)
  }
}

export async function find(items: string[], { indexer, json, file }: RemoteFlags & { file?: string }): Promise<void> {
  const wanted = await readWanted(items, file)
  const client = await Client.of('finder', indexer)
  for (let at = 0; at < wanted.length && process.stdout.writable; at += AT_ONCE) {
    const step = wanted.slice(at, at + AT_ONCE)
    for (const [index, results] of (await Promise.all(step.map((item) => lookUp(client, item)))).entries()) {
      const { name, multihash } = step[index]
      if (json) printJson({ Query: name, Multihash: base64(multihash), ProviderResults: results })
      else printResults(step[index], results)
      if (results.length === 0) process.exitCode = NOT_FOUND
    }
  }
}
