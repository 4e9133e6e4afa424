/** The admin port's token: where it may be sent, and the file that stands in for it where the system cannot tell a connection's user. */
import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { IpnidError } from '../errors.js'
import { bareHost } from '../protocol/address/url.js'
import { createFile } from './create-file.js'
import { isLoopback } from './socket-address.js'

/** Comes before the token is sent to a server that the user has named. Whoever reads it on the way can steer that node, and copy its store. */
export function refuseClearToken(url: URL): void {
  if (url.protocol === 'https:' || isLoopback(bareHost(url.hostname))) return
  throw new IpnidError(
    'ERR_USAGE',
    `the admin token would travel to ${url.origin} unencrypted; give that node's listen.admin a certificate and use https://, or reach it through a tunnel such as "ssh -L"`
  )
}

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
