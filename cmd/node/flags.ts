import type { ConfigInput } from '../../src/config/schema.js'

export interface ListenFlags {
  listenFinder?: string
  listenIngest?: string
  listenAdmin?: string
  listenP2p?: string
}

/** Only the keys whose flag was given. */
export function listenSettings({ listenFinder, listenIngest, listenAdmin, listenP2p }: ListenFlags): NonNullable<ConfigInput['listen']> {
  const settings = { finder: listenFinder, ingest: listenIngest, admin: listenAdmin, p2p: listenP2p }
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined))
}
