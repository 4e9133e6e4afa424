/** A chain remembers its indexers and addresses: a setting that is not given is what it last was. */
import { readFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { refuseUrl } from '../config/local-path.js'
import { socketAddress } from '../config/socket-address.js'
import type { Scope } from '../scope.js'
import { badArgument, multiaddrsOf, stringsOf } from './arguments.js'
import { readJson, type Database } from './chain/database.js'
import { givenKubo } from './kubo/settings.js'
import { givenRouting } from './sidecar/settings.js'
import type { PublisherOptions } from './types.js'

export const REMEMBERED = 'remembered'

const LISTS = ['announce', 'listen', 'listenP2p', 'gossipPeers'] as const
const ADDRESS_LISTS = ['publicAddresses', 'providerAddresses'] as const

export interface ChainSettings extends Pick<PublisherOptions, (typeof LISTS)[number] | (typeof ADDRESS_LISTS)[number] | 'topic' | 'tls'> {
  /** The option `kubo.url`; empty for none. */
  kubo?: string
  /** The option `providerAddresses` of `kubo` or `routing`. */
  routingAddresses?: string[]
  /** The option `providerIds` of `kubo` or `routing`. */
  providerIds?: string[]
  /** The option `routing.expireAfter`, as text because JSON has no `Infinity`. */
  expireAfter?: string
  /** The folder of `ipnid publish --export`; empty for none. */
  exportTo?: string
}

export type Options = PublisherOptions & Pick<ChainSettings, 'exportTo'>

export interface Remembered {
  settings: ChainSettings
  /** Where each indexer was when its name was last looked up. */
  scopes: Record<string, Scope>
}

function tlsFiles(tls: PublisherOptions['tls']): PublisherOptions['tls'] {
  const files = [tls?.certFile, tls?.keyFile].map((file) => {
    if (typeof file === 'string' && file !== '') return resolve(refuseUrl(file, 'a TLS file'))
    throw badArgument('TLS needs the files of both a certificate and its key: --tls-cert and --tls-key, or tls.certFile and tls.keyFile')
  })
  return { certFile: files[0], keyFile: files[1] }
}

/** The settings among `options`, checked. One that is not given has no key. */
export function givenSettings(options: Omit<Options, 'path'>): ChainSettings {
  const { topic, tls, routing, exportTo } = options
  const given = { ...(options.kubo && givenKubo(options.kubo)), ...(routing && givenRouting(routing)) }
  for (const key of LISTS) if (options[key] !== undefined) given[key] = stringsOf(key, options[key])
  for (const key of ADDRESS_LISTS) if (options[key] !== undefined) given[key] = multiaddrsOf(key, options[key])
  if (topic !== undefined) given.topic = topic
  if (tls !== undefined) given.tls = tlsFiles(tls)
  if (exportTo !== undefined) given.exportTo = exportTo
  return given
}

/** `listen: []` alone opens the chain without serving or announcing it, and leaves what it remembers as it is. */
export function isOffline(given: ChainSettings): boolean {
  return given.listen?.length === 0 && Object.keys(given).length === 1
}

/** Where `ipnid publish` kept its flags before chains remembered them. */
export const lastRunFile = (db: Database): string => join(dirname(db.location), 'last-run.json')

/** Undefined for a new chain, and for one that a program wrote before chains remembered. */
export async function recall(db: Database): Promise<Remembered | undefined> {
  const remembered = readJson<Remembered>(db, REMEMBERED)
  if (remembered) return remembered
  try {
    return { settings: givenSettings(JSON.parse(await readFile(lastRunFile(db), 'utf8')) as Options), scopes: {} }
  } catch {
    return undefined
  }
}

/** `routingListen` has the sidecar's addresses, which may need the certificate too. */
export function mergeSettings(former: ChainSettings, given: ChainSettings, routingListen: string[]): ChainSettings {
  const needsNoCertificate = given.listen && ![...given.listen, ...routingListen].some((address) => socketAddress(address)?.tls)
  return { ...former, ...(needsNoCertificate && { tls: undefined }), ...given }
}
