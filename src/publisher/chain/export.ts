import { existsSync } from 'node:fs'
import { access, constants, mkdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import type { CID } from 'multiformats/cid'
import { IpnidError, messageOf } from '../../errors.js'
import { decodeAdvertisement, NO_ENTRIES } from '../../protocol/ipni/advertisement.js'
import { decodeEntries } from '../../protocol/ipni/entries.js'
import { replaceFile } from '../../util/files.js'
import type { Chain } from './chain.js'
import { nearestExisting } from '../content/source.js'
import { CHAIN_PATH } from '../serve/handler.js'

const LIMITS = { nesting: 16 }
/** As the umask allows, since a web server may read the files as another user. */
const FILE_MODE = 0o666

function exportError(folder: string, cause: unknown): IpnidError {
  return new IpnidError('ERR_EXPORT', `cannot export to ${folder}: ${messageOf(cause)}`, { cause })
}

/** Rejects if an export is bound to fail, so that the change which it would carry is not made. Writes nothing. */
export async function checkExportFolder(folder: string): Promise<void> {
  const nearest = nearestExisting(join(folder, CHAIN_PATH))
  try {
    if (!(await stat(nearest)).isDirectory()) throw new Error(`${nearest} is not a folder`)
    await access(nearest, constants.W_OK)
  } catch (cause) {
    throw exportError(folder, cause)
  }
}

/**
 * Writes the files that `folder` lacks, and lists them. An advertisement is written after its entries and after
 * the one before it, so one that is there has all it needs, and an export that was cut short can be resumed.
 */
export async function exportChain(chain: Chain, folder: string, signal: AbortSignal): Promise<string[]> {
  const { head } = chain
  const written: string[] = []
  if (!head) return written
  const fileOf = (name: CID | string): string => join(folder, CHAIN_PATH, name.toString())
  const read = async (cid: CID): Promise<Uint8Array | undefined> => {
    signal.throwIfAborted()
    return chain.block(cid)
  }
  const write = async (name: CID | string, bytes: Uint8Array): Promise<void> => {
    try {
      if (written.length === 0) await mkdir(fileOf(''), { recursive: true })
      await replaceFile(fileOf(name), bytes, FILE_MODE)
    } catch (cause) {
      throw exportError(folder, cause)
    }
    written.push(CHAIN_PATH.slice(1) + name.toString())
  }

  const absent: { cid: CID; entries: CID }[] = []
  for (let cid: CID | undefined = head; cid && !existsSync(fileOf(cid));) {
    const { entries, previous } = decodeAdvertisement(cid, (await read(cid))!, LIMITS)
    absent.push({ cid, entries })
    cid = previous
  }
  for (const { cid, entries } of absent.reverse()) {
    for (let chunk: CID | undefined = entries; chunk && !chunk.equals(NO_ENTRIES);) {
      const bytes: Uint8Array | undefined = await read(chunk)
      // The sidecar keeps no entries of the contexts that it has removed.
      if (!bytes) break
      if (!existsSync(fileOf(chunk))) await write(chunk, bytes)
      const decoded = decodeEntries(chunk, bytes, LIMITS)
      chunk = decoded.kind === 'chunk' ? decoded.next : undefined
    }
    await write(cid, (await read(cid))!)
  }
  await write('head', await chain.signHead(head))
  return written
}
