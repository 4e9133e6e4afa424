import { randomUUID } from 'node:crypto'
import { link, mkdir, open, rename, rm } from 'node:fs/promises'
import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import { codeOf, IpnidError, messageOf } from '../errors.js'

/** Writes a file that only its owner can read, whole or not at all. False when it exists, also when another process won the race. */
export async function createFile(file: string, content: string | Uint8Array): Promise<boolean> {
  if (existsSync(file)) return false
  const draft = `${file}.${randomUUID()}`
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 })
    const handle = await open(draft, 'wx', 0o600)
    await handle
      .writeFile(content)
      .then(() => handle.sync())
      .finally(() => handle.close())
    return await link(draft, file).then(
      () => true,
      // Some file systems have no hard links.
      (error: unknown) => codeOf(error) !== 'EEXIST' && rename(draft, file).then(() => true)
    )
  } catch (cause) {
    throw new IpnidError('ERR_DATA_FOLDER', `cannot create ${file}: ${messageOf(cause)}`, { cause })
  } finally {
    if (existsSync(draft)) await rm(draft)
  }
}
