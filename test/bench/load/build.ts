/** Builds the folder that load.ts describes, unless an earlier run has. */
import { createPrivateKey, hash, sign } from 'node:crypto'
import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { encodeAdvertisement, NO_ENTRIES } from '../../../src/protocol/ipni/advertisement.js'
import { encodeChunk } from '../../../src/protocol/ipni/entries.js'
import { signAdvertisement } from '../../../src/protocol/ipni/signature.js'
import { multihashes } from '../../support/chain.js'
import { jsonAdvertisement, seededChunk } from './encode.js'
import { chunkAt, cidAt, describeLoad, recordAt, removedBy, ROW } from './load.js'

const WRITE_SIZE = 2 ** 22

/** libp2p's key imports itself anew for each signature, which costs more than signing. */
export function quickKey({ type, publicKey, raw }) {
  const [d, x] = [raw.subarray(0, 32), publicKey.raw].map((bytes) => Buffer.from(bytes).toString('base64url'))
  const key = createPrivateKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', d, x } })
  return { type, publicKey, sign: (bytes) => sign(undefined, bytes, key) }
}

function encodedChunk(load, number, index) {
  const chunk = chunkAt(load, number, index)
  if (!load.shared) return seededChunk(chunk)
  const entries = [Buffer.from(load.shared, 'hex'), ...multihashes(chunk.seed, chunk.count, chunk.start)]
  return encodeChunk(entries, chunk.next, load.codec).bytes
}

/** Yields `[row, bytes]`, each block after those that it links to, whose rows the caller must have filled by then. */
async function* blocksOf(load) {
  const { rowsEach, advertisements, codec } = load
  for (const [publisher, { key }] of load.publishers.entries()) {
    const signer = quickKey(key)
    for (let index = 0; index < advertisements; index++) {
      const number = publisher * advertisements + index
      const row = number * rowsEach
      for (let chunk = rowsEach - 2; chunk >= 0; chunk--) yield [row + 1 + chunk, encodedChunk(load, number, chunk)]
      const links = { previous: index > 0 ? cidAt(load, row - rowsEach) : undefined, entries: cidAt(load, row + 1) }
      const removed = removedBy(load, number)
      const removal = removed !== undefined && { isRm: true, entries: NO_ENTRIES, metadata: new Uint8Array() }
      const ad = await signAdvertisement({ ...recordAt(load, removed ?? number), ...links, isRm: false, ...removal }, signer)
      yield [row, codec === 'dag-json' ? jsonAdvertisement(ad) : encodeAdvertisement(ad, codec).bytes]
    }
  }
}

async function writeFolder(load, folder) {
  const file = openSync(join(folder, 'blocks'), 'w')
  const pending = []
  let [position, written] = [0, 0]
  const flush = () => {
    writeFileSync(file, Buffer.concat(pending.splice(0)))
    written = position
  }
  for await (const [row, bytes] of blocksOf(load)) {
    const at = row * ROW.bytes
    load.rows.set(hash('sha256', bytes, 'buffer'), at)
    if (load.streamed && row % load.rowsEach > 0) continue
    load.rows.writeUIntLE(position, at + ROW.position, 6)
    load.rows.writeUInt32LE(bytes.length, at + ROW.length)
    pending.push(bytes)
    position += bytes.length
    if (position - written > WRITE_SIZE) flush()
  }
  flush()
  // Or the disk would still be busy with it during the run.
  fsyncSync(file)
  closeSync(file)
  writeFileSync(join(folder, 'rows'), load.rows, { flush: true })
}

export async function buildLoad(name, shape) {
  const load = await describeLoad(name, shape)
  if (existsSync(load.folder)) return { ...load, rows: readFileSync(join(load.folder, 'rows')) }
  load.rows = Buffer.alloc(load.count * load.rowsEach * ROW.bytes)
  const unfinished = `${load.folder}.${process.pid}`
  mkdirSync(unfinished, { recursive: true })
  try {
    await writeFolder(load, unfinished)
    // Another run may have built the same meanwhile.
    if (!existsSync(load.folder)) renameSync(unfinished, load.folder)
  } finally {
    rmSync(unfinished, { recursive: true, force: true })
  }
  return load
}
