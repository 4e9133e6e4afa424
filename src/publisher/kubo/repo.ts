/** The Kubo of this machine's user, found where `ipfs` finds it. */
import { readFile } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join } from 'node:path'
import type { KuboRouting } from '../sidecar/kubo-config.js'
import { rpcUrlOf } from './rpc.js'

interface Repo {
  id: string
  /** Absent if its RPC is not on TCP. */
  rpc?: string
  routing: KuboRouting
}

interface Config extends KuboRouting {
  Identity: { PeerID: string }
  Addresses?: { API?: string | string[] }
}

/** Undefined if there is none that can be read. */
export async function localRepo(): Promise<Repo | undefined> {
  const folder = (process.env.IPFS_PATH || '~/.ipfs').replace(/^~(?=\/|$)/, homedir())
  try {
    const { Identity, Addresses, Routing, Ipns, AutoConf } = JSON.parse(await readFile(join(folder, 'config'), 'utf8')) as Config
    // A running daemon writes the address that it has bound here.
    const bound = await readFile(join(folder, 'api'), 'utf8').catch(() => [])
    const rpc = [bound, Addresses?.API ?? []].flat().find((address) => rpcUrlOf(address))
    return { id: Identity.PeerID, rpc, routing: { Routing, Ipns, AutoConf } }
  } catch {
    return undefined
  }
}
