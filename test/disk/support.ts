import assert from 'node:assert/strict'
import { readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkStore } from '../../src/maintenance/check.js'
import { BITSWAP, digests, HTTP, multihashes } from '../support/chain.js'
import { until } from '../support/wait.js'

/** Whole numbers below a bound, the same for the same seed. */
export function randomOf(seed) {
  let drawn = 0
  return (bound) => digests(String(seed), 1, drawn++).readUInt32BE() % bound
}

/** The paths of a folder's files with this ending, the largest first. */
export function filesOf(folder, ending) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name))
    .sort((a, b) => statSync(b).size - statSync(a).size)
}

/** Flips one bit in place. `at` picks the byte, given the file's size. */
export function flip(file, at, bit = 0) {
  const bytes = readFileSync(file)
  bytes[Math.floor(at(bytes.length))] ^= 1 << bit
  writeFileSync(file, bytes, { flag: 'r+' })
}

export function cut(file, bytes) {
  truncateSync(file, Math.max(0, statSync(file).size - bytes))
}

/** Adds, updates and removes a few contexts again and again. An addition has up to `most` multihashes. */
export async function growAtRandom(chain, random, count, most = 20) {
  for (let index = 0; index < count; index++) {
    const [context, kind, metadata] = [`context ${random(10)}`, random(10), [BITSWAP, HTTP][random(2)]]
    if (kind === 0) await chain.remove(context)
    else if (kind === 1) await chain.update(context, metadata)
    else
      await chain.add(context, multihashes(`${chain.id}/${chain.steps.length}`, 1 + random(kind < 7 ? 8 : most)), {
        metadata,
        chunkSize: 700
      })
  }
}

/** Waits until the node has reported damage and mended all of it, and resolves to the reports. */
export function mended(node) {
  return until('the damage is mended', async () => {
    const { Damage } = await node.status()
    return Damage?.every(({ Mended }) => Mended) && Damage
  })
}

export async function assertSound(path) {
  assert.deepEqual((await checkStore(path)).problems, [])
}
