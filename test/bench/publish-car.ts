/** Publishing a CAR, against reading and hashing the same file. Needs Linux. */
import { CarBufferWriter } from '@ipld/car'
import { varint } from 'multiformats'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import assert from 'node:assert/strict'
import { createHash, hash } from 'node:crypto'
import { closeSync, fsyncSync, openSync, readFileSync, readSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { httpUrlOf } from '../../src/protocol/address/addresses.js'
import { digests } from '../support/chain.js'
import { bin, scratch } from '../support/paths.js'
import { Child } from '../support/process.js'

/** Writes distinct raw blocks, and returns the last. */
function writeCar(path, count, blockSize) {
  const file = openSync(path, 'w')
  const bytes = digests('car', Math.ceil(blockSize / 32)).subarray(0, blockSize)
  let cid
  for (let index = 0; index < count; index++) {
    bytes.writeUInt32BE(index)
    cid = CID.createV1(0x55, Digest.create(0x12, hash('sha256', bytes, 'buffer')))
    const roots = [cid]
    if (index === 0)
      writeFileSync(file, CarBufferWriter.createWriter(new ArrayBuffer(CarBufferWriter.headerLength({ roots })), { roots }).close())
    const length = cid.bytes.length + blockSize
    writeFileSync(file, Buffer.concat([varint.encodeTo(length, new Uint8Array(varint.encodingLength(length))), cid.bytes, bytes]))
  }
  // Or the disk would still be busy with it during the runs.
  fsyncSync(file)
  closeSync(file)
  return { cid, bytes }
}

function secondsToHash(path) {
  const start = performance.now()
  const [file, sha256, buffer] = [openSync(path), createHash('sha256'), Buffer.allocUnsafe(2 ** 20)]
  for (let length; (length = readSync(file, buffer)) > 0;) sha256.update(buffer.subarray(0, length))
  sha256.digest()
  closeSync(file)
  return (performance.now() - start) / 1000
}

/**
 * Resolves to rates in bytes a second, and to the peak resident `memory` of `ipnid publish`. Its time runs from
 * the start of its process until it serves. The file is made in `folder`, and deleted.
 */
export async function publishCar({ bytes = 5 * 2 ** 30, blockSize = 256 * 1024, folder = scratch() } = {}) {
  const path = join(folder, 'bench.car')
  let child
  try {
    const count = Math.ceil(bytes / blockSize)
    const last = writeCar(path, count, blockSize)
    const { size } = statSync(path)
    const hashRate = size / secondsToHash(path)

    const start = performance.now()
    child = new Child(process.execPath, [bin, 'publish', path, '--json'], { env: { ...process.env, IPNID_PATH: scratch() } })
    await child.prints('"event":"serving"')
    const publishRate = size / ((performance.now() - start) / 1000)
    const memory = 1024 * /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]

    const [published, serving] = child.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
    assert.equal(published.entries, count)
    const response = await fetch(new URL(`ipfs/${String(last.cid)}?format=raw`, httpUrlOf(serving.addresses[0])))
    assert.ok(last.bytes.equals(Buffer.from(await response.arrayBuffer())), 'the last block is served')
    return { bytes: size, hashRate, publishRate, memory }
  } finally {
    await child?.kill()
    rmSync(path, { force: true })
  }
}
