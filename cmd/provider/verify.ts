/** `ipnid verify`. */
import { existsSync } from 'node:fs'
import { base58btc } from 'multiformats/bases/base58'
import { IpnidError } from '../../src/errors.js'
import { Sample, sampleCar, sampleChain, type Sampled } from '../../src/publisher/inspect/sample.js'
import { peerArgument } from '../arguments.js'
import { Client } from '../client.js'
import { counted, formatCount, note, print, printJson } from '../output.js'
import { progressBar } from '../progress.js'
import { lookUp } from '../query/lookup.js'
import type { RemoteFlags } from '../remote.js'
import { namesPublisher, withChain } from './locate.js'

const LOOKUPS_AT_ONCE = 8
const MISSING_SHOWN = 10

export interface VerifyFlags extends RemoteFlags {
  sample: number
  depth: number
  provider?: string
}

async function takeSample(source: string, flags: VerifyFlags): Promise<Sample> {
  const sample = new Sample(flags.sample)
  const bar = progressBar('Multihashes read')
  const onProgress = (): void => bar.update(sample.total)
  let warnings: string[] = []
  try {
    if (existsSync(source) || !namesPublisher(source)) warnings = await sampleCar(source, sample, onProgress)
    else await withChain(source, flags.indexer, (chain) => sampleChain(chain, flags.depth, sample, onProgress))
  } finally {
    bar.stop()
  }
  for (const warning of warnings) note(`Warning: ${source}: ${warning}`)
  if (sample.total > 0) return sample
  throw new IpnidError('ERR_NOT_FOUND', [`${source} has no multihashes to look up`, ...sample.problems.slice(0, 1)].join('; '))
}

/** `missing` are those that nobody has, and `elsewhere` those that only other providers have. */
async function findAbsent(client: Client, sampled: Sampled[], onlyProvider?: string): Promise<{ missing: string[]; elsewhere: string[] }> {
  const result = { missing: [] as string[], elsewhere: [] as string[] }
  const waiting = [...sampled]
  const bar = progressBar('Looked up')
  const work = async (): Promise<void> => {
    for (let item = waiting.pop(); item; item = waiting.pop()) {
      const name = base58btc.baseEncode(item.multihash)
      const records = await lookUp(client, item.multihash)
      const wanted = onlyProvider ?? item.provider
      if (records.length === 0) result.missing.push(name)
      else if (wanted && !records.some(({ Provider }) => Provider?.ID === wanted)) result.elsewhere.push(name)
      bar.update(sampled.length - waiting.length, sampled.length)
    }
  }
  try {
    await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, work))
  } finally {
    waiting.length = 0
    bar.stop()
  }
  return result
}

/** Exits with 1 unless all of the sample is found. */
export async function verify(source: string, flags: VerifyFlags): Promise<void> {
  const provider = flags.provider === undefined ? undefined : peerArgument(flags.provider)
  const client = await Client.of('finder', flags.indexer)
  const { kept, total, problems } = await takeSample(source, flags)
  const { missing, elsewhere } = await findAbsent(client, kept, provider)
  const found = kept.length - missing.length - elsewhere.length
  if (found < kept.length || problems.length > 0) process.exitCode = 1
  if (flags.json) return printJson({ total, sampled: kept.length, found, missing, elsewhere, problems })

  const percent = Math.floor((found / kept.length) * 1000) / 10
  print(`Found ${formatCount(found)} of ${formatCount(kept.length)} (${percent}%), sampled from ${counted(total, 'multihash')}`)
  for (const [label, list] of Object.entries({ 'Not found': missing, 'Only at other providers': elsewhere, 'Failed check': problems })) {
    for (const item of list.slice(0, MISSING_SHOWN)) print(`${label}: ${item}`)
    if (list.length > MISSING_SHOWN) print(`${label}: ${formatCount(list.length - MISSING_SHOWN)} more`)
  }
}
