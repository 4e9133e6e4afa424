import { open } from 'node:fs/promises'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { codeOf, messageOf } from '../../errors.js'
import { checkBlock } from '../../protocol/block.js'
import { badCar, leadingVarint, MAX_SECTION, readCarLayout, startsAsCar, type CarFile } from './car-header.js'
import { FileWindow } from './file-window.js'
import type { BlockSink } from './source.js'

async function withFile<T>(path: string, use: (car: CarFile) => Promise<T>): Promise<T> {
  const file = await open(path)
  try {
    return await use({ path, file, size: (await file.stat()).size })
  } finally {
    await file.close()
  }
}

/** By its name, so that a damaged CAR is refused and not taken for a plain file; else by its header. */
export async function isCar(path: string): Promise<boolean> {
  return /\.car$/i.test(path) || withFile(path, startsAsCar)
}

/** For a section that is not wholly buffered, or is faulty. */
async function takeSection(car: CarFile, window: FileWindow): Promise<Buffer> {
  const offset = window.position
  const truncated = (): Error => badCar(car, offset, `truncated: the data ends at ${window.position}, before the end of this block`)
  const prefix: number[] = []
  do {
    const [byte] = await window.take(1)
    if (byte === undefined) throw truncated()
    prefix.push(byte)
  } while (prefix.at(-1)! >= 0x80 && prefix.length < 8)
  const [length] = leadingVarint(Uint8Array.from(prefix)) ?? [Infinity]
  if (length === 0) throw badCar(car, offset, 'zeros in place of a block: the file is padded or was not fully written')
  if (length > MAX_SECTION) throw badCar(car, offset, `a block claims more than the limit of ${MAX_SECTION} bytes`)
  const section = await window.take(length)
  if (section.length < length) throw truncated()
  return section
}

function bufferedSection(window: FileWindow): Buffer | undefined {
  const { buffered } = window
  const [length, skip] = leadingVarint(buffered) ?? [0, 0]
  if (length === 0 || skip + length > buffered.length) return undefined
  window.skip(skip + length)
  return buffered.subarray(skip, skip + length)
}

function checkedBlock(car: CarFile, offset: number, section: Buffer): [CID, Uint8Array] {
  let block: [CID, Uint8Array]
  try {
    block = CID.decodeFirst(section)
  } catch (error) {
    throw badCar(car, offset, `a block does not start with a CID (${messageOf(error)})`)
  }
  try {
    checkBlock(...block)
  } catch (error) {
    const problem = codeOf(error) === 'ERR_BLOCK_MISMATCH' ? 'does not match its CID' : `cannot be checked: ${messageOf(error)}`
    throw badCar(car, offset, `block ${block[0].toString()} ${problem}`)
  }
  return block
}

const nameOf = (cid: CID): string => Buffer.from(cid.multihash.bytes).toString('latin1')

/**
 * Checks each block of a CARv1 or CARv2 against its CID, hands it to `sink`, and returns the roots.
 * Identity blocks are left out: whoever has such a CID has the block. Refuses with `ERR_BAD_CAR`.
 */
export function readCar(path: string, sink: BlockSink): Promise<CID[]> {
  return withFile(path, async (car) => {
    const { roots, start, end } = await readCarLayout(car)
    const missing = new Map(roots.filter((root) => root.multihash.code !== identity.code).map((root) => [nameOf(root), root]))
    const window = new FileWindow(car.file, start, end)
    sink.advance(start)
    while (window.remaining > 0) {
      const offset = window.position
      const [cid, { length }] = checkedBlock(car, offset, bufferedSection(window) ?? (await takeSection(car, window)))
      if (missing.size > 0) missing.delete(nameOf(cid))
      if (cid.multihash.code !== identity.code) {
        const pause = sink.block(cid, { file: '', offset: window.position - length, length })
        if (pause) await pause
      }
      sink.advance(window.position - offset)
    }
    // A CARv1 has no length of its own, so a cut between two blocks shows only when it takes a root away.
    for (const root of missing.values()) throw badCar(car, end, `truncated or partial: the data ends without its root ${root.toString()}`)
    sink.advance(car.size - end)
    return roots
  })
}
