/** The token that stands in for `admin.token` where the system cannot tell which user a connection is from. */
import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { createFile } from './create-file.js'

export function adminTokenFile(path: string): string {
  return join(path, 'admin.token')
}

/** Undefined unless the data folder has one that this user may read. */
export async function readAdminToken(path: string): Promise<string | undefined> {
  return (await readFile(adminTokenFile(path), 'utf8').catch(() => '')).trim() || undefined
}

/** Makes one if the data folder has none. Only the folder's owner can read it. */
export async function loadOrCreateAdminToken(path: string): Promise<string | undefined> {
  await createFile(adminTokenFile(path), `${randomBytes(32).toString('hex')}\n`)
  return readAdminToken(path)
}
