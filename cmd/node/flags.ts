import { resolve } from 'node:path'
import { expandHome } from '../../src/config/folder.js'
import type { ConfigInput } from '../../src/config/schema.js'
import { locationKind } from '../../src/config/sections/mirror.js'

export interface ListenFlags {
  listenFinder?: string
  listenIngest?: string
  listenAdmin?: string
  listenP2p?: string
  listenCarMirror?: string
}

/** Only the keys whose flag was given. */
export function listenSettings(flags: ListenFlags): NonNullable<ConfigInput['listen']> {
  const { listenFinder, listenIngest, listenAdmin, listenP2p, listenCarMirror } = flags
  const settings = { finder: listenFinder, ingest: listenIngest, admin: listenAdmin, p2p: listenP2p, carMirror: listenCarMirror }
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined))
}

/** A folder that is typed on the command line starts at the working directory. */
export function mirrorLocation(typed: string): string {
  const location = typed.trim()
  return locationKind(location) === 'folder' ? resolve(expandHome(location)) : location
}
