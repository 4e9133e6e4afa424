import { hash } from 'node:crypto'
import { open, stat } from 'node:fs/promises'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { messageOf } from '../../errors.js'
import { checkBlock } from '../../protocol/ipld/block.js'
import { badCar, isIndexCut, leadingVarint, MAX_SECTION, readCarLayout, startsAsCar, type CarFile } from './car-header.js'
import { FileWindow } from './file-window.js'
import { type BlockSink, type Location, nameOf } from './source.js'

/** go-car's limit for a CID in an index. */
const MAX_CID = 2048
const CODES_NAMED = 5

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
  return (await stat(path)).isFile() && (/\.car$/i.test(path) || withFile(path, startsAsCar))
}

/** The slow path, for a section that is faulty or not wholly buffered. At zeros it consumes nothing, and gives undefined. */
async function takeSection(car: CarFile, window: FileWindow): Promise<Buffer | undefined> {
  if ((await window.fill()) && window.buffered[0] === 0) return undefined
  const offset = window.position
  const truncated = (): Error => badCar(car, offset, `truncated: the data ends at ${window.position}, before the end of this block`)
  const prefix: number[] = []
  do {
    const [byte] = await window.take(1)
    if (byte === undefined) throw truncated()
    prefix.push(byte)
  } while (prefix.at(-1)! >= 0x80 && prefix.length < 8)
  const [length] = leadingVarint(Uint8Array.from(prefix)) ?? []
  if (length === undefined) throw badCar(car, offset, "a block's length is malformed")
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

/** Passes over zeros, to the next other byte or the end of the data. */
async function skipZeros(window: FileWindow, sink: BlockSink): Promise<void> {
  const zeros = Buffer.alloc(64 * 1024)
  while (await window.fill()) {
    const piece = window.buffered.subarray(0, zeros.length)
    const length = piece.equals(zeros.subarray(0, piece.length)) ? piece.length : piece.findIndex((byte) => byte !== 0)
    window.skip(length)
    sink.advance(length)
    if (length < piece.length) return
  }
}

/** go-car's `ZeroLengthSectionAsEOF`: the blocks end at a section of length 0. Returns the warning that says so. */
async function readPadding(window: FileWindow, sink: BlockSink): Promise<string> {
  const start = window.position
  await skipZeros(window, sink)
  return window.remaining === 0
    ? `zeros follow the last block, from offset ${start}: that is padding, or else the file was not fully written and lacks blocks`
    : `the blocks end in zeros at offset ${start}; other data follows from offset ${window.position}, and is left out`
}

function splitSection(car: CarFile, offset: number, section: Buffer): [CID, Uint8Array] {
  try {
    return CID.decodeFirst(section)
  } catch (error) {
    throw badCar(car, offset, `a block does not start with a CID (${messageOf(error)})`)
  }
}

function passesCheckBlock(cid: CID, bytes: Uint8Array): boolean {
  try {
    checkBlock(cid, bytes)
    return true
  } catch {
    return false
  }
}

/** For a block that `checkBlock` did not pass. Refuses it if it is damaged, and returns false if its hash function is unknown. */
async function checkOtherBlock(car: CarFile, offset: number, cid: CID, bytes: Uint8Array): Promise<boolean> {
  const { multihash } = cid
  if (cid.bytes.length > MAX_CID) throw badCar(car, offset, `a block's CID is longer than the limit of ${MAX_CID} bytes`)
  // An empty digest would match anything, and is what a CID looks like when it is cut short by zeros.
  const isDamaged = multihash.code === identity.code || multihash.size === 0
  const matches = isDamaged ? false : (await import('./hashes.js')).matchesMultihash(multihash, bytes)
  if (matches === false) throw badCar(car, offset, `block ${cid.toString()} does not match its CID`)
  return matches === true
}

export interface CarSummary {
  /** As the header lists them. */
  roots: CID[]
  /** The roots that are not among the file's blocks, as in a shard. */
  absentRoots: CID[]
  /** Other reasons why something may be missing or damaged. They do not name the file. */
  warnings: string[]
}

/** A CARv1 has no length of its own, so a shard and a file that was cut between two blocks look alike. */
export function absentRootsWarning([first, ...others]: CID[], where: string): string {
  const subject = `the root ${first.toString()} ${others.length === 0 ? 'is' : `and ${others.length} more are`}`
  return `${subject} not ${where}: the file is a shard, or was cut between two blocks`
}

/**
 * Checks each block of a CARv1 or CARv2 against its CID, and hands it to `sink`.
 * Identity blocks are left out: whoever has such a CID has the block. Refuses with `ERR_BAD_CAR`.
 */
export function readCar(path: string, sink: BlockSink): Promise<CarSummary> {
  return withFile(path, async (car) => {
    const { roots, start, end, index } = await readCarLayout(car)
    const absent = new Map(
      roots.filter((root) => root.multihash.code !== identity.code).map((root) => [nameOf(root.multihash.bytes), root])
    )
    const unknownHashes = new Set<number>()
    const warnings: string[] = []
    const window = new FileWindow(car.file, start, Math.min(end, car.size))
    sink.advance(start)
    while (window.remaining > 0) {
      const offset = window.position
      const section = bufferedSection(window) ?? (await takeSection(car, window))
      if (!section) {
        warnings.push(await readPadding(window, sink))
        break
      }
      const [cid, bytes] = splitSection(car, offset, section)
      const location: Location = { file: '', offset: window.position - bytes.length, length: bytes.length }
      if (!passesCheckBlock(cid, bytes)) {
        if (!(await checkOtherBlock(car, offset, cid, bytes))) unknownHashes.add(cid.multihash.code)
        location.sha256 = hash('sha256', bytes, 'buffer')
      }
      if (absent.size > 0) absent.delete(nameOf(cid.multihash.bytes))
      if (cid.multihash.code !== identity.code) {
        const pause = sink.block(cid, location, bytes)
        if (pause) await pause
      }
      sink.advance(window.position - offset)
    }
    sink.advance(car.size - window.position)

    if (end > car.size) warnings.push(`blocks are missing: the file ends at ${car.size}, and its header says that they go on to ${end}`)
    else if (index && (await isIndexCut(car, index))) warnings.push('the file ends before its index does; the index is not needed')
    if (unknownHashes.size > 0) {
      const codes = [...unknownHashes].slice(0, CODES_NAMED).map((code) => `0x${code.toString(16)}`)
      if (unknownHashes.size > CODES_NAMED) codes.push('and others')
      warnings.push(`blocks under a hash function that ipnid lacks (${codes.join(', ')}) were not checked against their CIDs`)
    }
    return { roots, absentRoots: [...absent.values()], warnings }
  })
}
