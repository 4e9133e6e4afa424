import { join } from 'node:path'
import { Level } from 'level'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { type Lock, takeLock } from '../../util/lock.js'

/** Format 2 only adds to format 1, whose readers would leave a folder's parts in the index, and speak for other providers' contexts. */
const FORMAT = 2

/**
 * The publisher's LevelDB.
 *
 *   format, chain                      JSON: the format's version; the owner, head and addresses
 *   addresses, ports                   JSON: the addresses that the user chose; the ports last listened on
 *   remembered                         JSON: the indexers and addresses, see settings.ts
 *   ad/<cid>                           an advertisement
 *   context/<hex>, part/…, source/…    JSON: what is published, see context-store.ts
 *   rules/…, retired/…, earlier/…      JSON: likewise, and provider/…
 *   extended/<hex>                     JSON: a digest of the extended providers last set
 *   chunk/…, block/…                   entry chunks and content locations, see block-sets.ts
 *   sidecar/…                          JSON: what Kubo provides, see sidecar/records.ts
 */
export type Database = Level<Buffer, Buffer>
export type Batch = ReturnType<Database['batch']>

export function keyOf(...parts: (string | Uint8Array)[]): Buffer {
  return Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part) : part)))
}

/** The range of the keys that start with `prefix`. */
export function under(prefix: Buffer): { gte: Buffer; lt: Buffer } {
  const lt = Buffer.from(prefix.subarray(0, prefix.findLastIndex((byte) => byte !== 0xff) + 1))
  lt[lt.length - 1]++
  return { gte: prefix, lt }
}

export function readJson<T>(db: Database, key: string): T | undefined {
  const value = db.getSync(keyOf(key))
  return value && (JSON.parse(value.toString()) as T)
}

/** Yields each record with the rest of its key. */
export async function* recordsUnder<T>(db: Database, prefix: string): AsyncGenerator<[name: string, record: T]> {
  for await (const [key, value] of db.iterator(under(keyOf(prefix))))
    yield [key.toString().slice(prefix.length), JSON.parse(value.toString()) as T]
}

export function putJson(batch: Batch, key: string, value: unknown): void {
  batch.put(keyOf(key), Buffer.from(JSON.stringify(value)))
}

export function writeFailure(cause: unknown): IpnidError {
  return new IpnidError('ERR_PUBLISHER_STORE', `cannot write until the publisher is restarted: ${messageOf(cause)}`, { cause })
}

const lastWrites = new WeakMap<Database, Promise<void>>()

/**
 * Writes go one at a time, and none follows one that failed: that may have torn LevelDB's log, and what came
 * after the tear would be served now and lost at the next start, which forks the chain.
 */
function write(db: Database, batch: Batch): Promise<void> {
  const written = (lastWrites.get(db) ?? Promise.resolve()).then(() =>
    batch.write({ sync: true }).catch((cause: unknown) => Promise.reject(writeFailure(cause)))
  )
  lastWrites.set(db, written)
  return written
}

/** Writes all that `fill` adds or none of it, and resolves once it is on disk. */
export async function commit<T>(db: Database, fill: (batch: Batch) => T | Promise<T>): Promise<T> {
  const batch = db.batch()
  try {
    const result = await fill(batch)
    await write(db, batch)
    return result
  } finally {
    await batch.close()
  }
}

/** To be held while the database is open. LevelDB's own lock is lost when the same process tries to take it again. */
export function lockChain(folder: string): Promise<Lock> {
  return takeLock(join(folder, 'lock'), folder).catch((cause: unknown) => {
    if (codeOf(cause) === 'ERR_STORE_LOCKED') throw new IpnidError('ERR_PUBLISHER_RUNNING', messageOf(cause), { cause })
    throw new IpnidError('ERR_PUBLISHER_STORE', `cannot open ${folder}: ${messageOf(cause)}`, { cause })
  })
}

export async function openDatabase(folder: string): Promise<Database> {
  const db: Database = new Level(folder, { keyEncoding: 'buffer', valueEncoding: 'buffer' })
  try {
    await db.open()
  } catch (error) {
    const cause = (error as Error).cause ?? error
    if (codeOf(cause) === 'LEVEL_LOCKED') throw new IpnidError('ERR_PUBLISHER_RUNNING', `another publisher is using ${folder}`, { cause })
    throw new IpnidError('ERR_PUBLISHER_STORE', `cannot open ${folder}: ${messageOf(cause)}`, { cause })
  }
  const format = readJson<number>(db, 'format')
  if (format === undefined || format === 1) await commit(db, (batch) => putJson(batch, 'format', FORMAT))
  else if (format !== FORMAT) {
    await db.close()
    throw new IpnidError('ERR_PUBLISHER_STORE', `${folder} has format version ${format}, and this ipnid reads up to version ${FORMAT}`)
  }
  return db
}
