/** A running daemon leaves its URLs in the data folder, so that the other commands find it wherever flags have put it. */
import { rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { PRIVATE } from '../src/util/files.js'
import { readStateFile } from './state-file.js'

export type ServerUrls = Partial<Record<'finder' | 'ingest' | 'admin', string>>

const fileIn = (path: string): string => join(path, 'addresses.json')

export function writeAddresses(path: string, { finder, ingest, admin }: ServerUrls): Promise<void> {
  return writeFile(fileIn(path), `${JSON.stringify({ finder, ingest, admin })}\n`, { mode: PRIVATE.file })
}

/** On a disk that takes no writes the file stays, as it does after a crash. */
export function removeAddresses(path: string): Promise<void> {
  return rm(fileIn(path), { force: true }).catch(() => {})
}

export function readAddresses(path: string): Promise<ServerUrls | undefined> {
  return readStateFile(fileIn(path))
}
