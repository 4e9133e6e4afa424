/** A running daemon leaves its URLs in the data folder, so that the other commands find it wherever flags have put it. */
import { readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'

export type ServerUrls = Partial<Record<'finder' | 'ingest' | 'admin', string>>

const fileIn = (path: string): string => join(path, 'addresses.json')

export function writeAddresses(path: string, { finder, ingest, admin }: ServerUrls): Promise<void> {
  return writeFile(fileIn(path), `${JSON.stringify({ finder, ingest, admin })}\n`)
}

/** On a disk that takes no writes the file stays, as it does after a crash. */
export function removeAddresses(path: string): Promise<void> {
  return rm(fileIn(path), { force: true }).catch(() => {})
}

export async function readAddresses(path: string): Promise<ServerUrls | undefined> {
  try {
    return JSON.parse(await readFile(fileIn(path), 'utf8')) as ServerUrls
  } catch {
    return undefined
  }
}
