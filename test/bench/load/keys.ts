/** Keys to look up, in an order that scatters them over all of a load's contexts. */
import { existsSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { encodeBase32 } from '../../../src/protocol/ipld/fast-bases.js'
import { multihashes } from '../../support/chain.js'
import { base58 } from '../../support/client.js'
import { multihashAt, probeAt } from './load.js'

const KEYS = 300_000
const GOLDEN = (Math.sqrt(5) - 1) / 2
/** Series 0 to 7 share no key where an advertisement has enough entries, so that one run fills no cache of answers for another. */
const SERIES = 8
const RAW_CID = Uint8Array.of(1, 0x55)

export const SPELLINGS = { multihash: base58, cid: (multihash) => encodeBase32('b', Buffer.concat([RAW_CID, multihash])) }

const gcd = (a, b) => (b === 0 ? a : gcd(b, a % b))

/** Probes that visit every advertisement once before any twice, each far from the one before. */
export function scatteredProbes(load, count, series, make = probeAt) {
  let stride = Math.ceil(load.count * GOLDEN)
  while (gcd(stride, load.count) !== 1) stride++
  const rounds = Math.ceil(count / load.count)
  return Array.from({ length: count }, (_, index) => {
    const share = (Math.floor(index / load.count) + series / SERIES) / rounds
    const number = ((index + series) * stride) % load.count
    return make(load, number, (number * 7919 + Math.floor(share * load.entries)) % load.entries)
  })
}

function keyFile(load, name, spelling, make) {
  const file = join(load.folder, `keys-${name}-${spelling}`)
  if (!existsSync(file)) {
    writeFileSync(`${file}.${process.pid}`, make().map(SPELLINGS[spelling]).join('\n'))
    renameSync(`${file}.${process.pid}`, file)
  }
  return file
}

/** A file for wrk with a key on each line, kept with the load. */
export function presentKeys(load, spelling, series, most = KEYS) {
  const count = Math.min(most, Math.ceil(load.total / SERIES))
  return keyFile(load, `${series}-${count}`, spelling, () => scatteredProbes(load, count, series, multihashAt))
}

export function absentKeys(load) {
  return keyFile(load, 'absent', 'multihash', () => multihashes('absent', Math.min(KEYS, load.total)))
}
