/** A mirror in a bucket. */
import type { Readable } from 'node:stream'
import type { CompletedPart, GetObjectCommandOutput, S3 } from '@aws-sdk/client-s3'
import type { Config } from '../../config/schema.js'
import { IpnidError, messageOf } from '../../errors.js'
import { Semaphore } from '../../util/semaphore.js'
import type { MirrorFile } from '../types.js'
import { connect } from './s3-client.js'
import { Spool } from './spool.js'
import type { WritableStore } from './store.js'

/** Every part but the last has exactly this size, as some servers demand. */
const PART_BYTES = 8 * 2 ** 20
const LARGE_BODIES_AT_ONCE = 4
/** A stopping node waits this long for the server to drop an unfinished upload. */
const ABORT_MS = 5000
/** After a listing was denied, none is tried for this long. */
const NO_LISTING_MS = 600_000

const statusOf = (error: unknown): number | undefined => (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode

/** S3's name for a failure. An answer without one has only its status. */
const nameOf = (error: unknown): string => (error instanceof Error && !/^(Unknown|\d+$|Error$)/.test(error.name) ? error.name : '')

export class S3Store implements WritableStore {
  private readonly bucket: string
  private readonly prefix: string
  private readonly largeBodies = new Semaphore(LARGE_BODIES_AT_ONCE)
  private connecting?: Promise<S3>
  private listsFrom = 0
  private hasRead = false
  note?: string

  constructor(
    readonly location: string,
    private readonly settings: Config['mirror']
  ) {
    const [bucket, ...folders] = location.slice('s3://'.length).split('/').filter(Boolean)
    this.bucket = bucket
    this.prefix = folders.map((folder) => `${folder}/`).join('')
  }

  async ready(): Promise<void> {
    await this.client()
  }

  async get(name: string, signal: AbortSignal): Promise<AsyncIterable<Uint8Array> | undefined> {
    return (await this.read(name, undefined, signal))?.Body as Readable | undefined
  }

  /** It asks for one byte, since the answer to a HEAD has no body to tell a wrong key from an absent file. */
  async stat(name: string, signal: AbortSignal): Promise<MirrorFile | undefined> {
    const object = await this.read(name, 'bytes=0-0', signal)
    if (!object) return undefined
    const { Body, ContentRange, ContentLength = 0, LastModified } = object
    ;(Body as Readable | undefined)?.[ContentRange ? 'resume' : 'destroy']()
    return { name, size: ContentRange ? Number(ContentRange.split('/')[1]) : ContentLength, modified: LastModified?.getTime() ?? 0 }
  }

  async *list(abortSignal: AbortSignal): AsyncIterable<MirrorFile> {
    let token: string | undefined
    do {
      const request = { Bucket: this.bucket, Prefix: this.prefix, ContinuationToken: token }
      const page = await this.call('list', '', (client) => client.listObjectsV2(request, { abortSignal }))
      for (const { Key = '', Size = 0, LastModified } of page.Contents ?? [])
        yield { name: Key.slice(this.prefix.length), size: Size, modified: LastModified?.getTime() ?? 0 }
      token = page.NextContinuationToken
    } while (token)
  }

  async put(name: string, body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, abortSignal: AbortSignal): Promise<void> {
    const [key, spool] = [this.keyOf(name), new Spool()]
    const write = <T>(call: (client: S3) => Promise<T>): Promise<T> => this.call('write', name, call)
    const send = <T>(call: (client: S3, Body: Uint8Array) => Promise<T>): Promise<T> => {
      const sending = (): Promise<T> => write(async (client) => call(client, await spool.take()))
      return spool.isOnDisk ? this.largeBodies.run(sending) : sending()
    }
    const Parts: CompletedPart[] = []
    let UploadId: string | undefined
    const sendPart = async (): Promise<void> => {
      UploadId ??= (await write((client) => client.createMultipartUpload(key, { abortSignal }))).UploadId
      const PartNumber = Parts.length + 1
      const { ETag } = await send((client, Body) => client.uploadPart({ ...key, UploadId, PartNumber, Body }, { abortSignal }))
      Parts.push({ PartNumber, ETag })
    }
    try {
      for await (let piece of body) {
        for (let room; piece.length > (room = PART_BYTES - spool.length); piece = piece.subarray(room)) {
          await spool.add(piece.subarray(0, room))
          await sendPart()
        }
        await spool.add(piece)
      }
      if (Parts.length === 0) {
        await send((client, Body) => client.putObject({ ...key, Body }, { abortSignal }))
      } else {
        await sendPart()
        await write((client) => client.completeMultipartUpload({ ...key, UploadId, MultipartUpload: { Parts } }, { abortSignal }))
      }
    } catch (error) {
      // Parts that are left behind are billed, and no listing shows them.
      const patience = { abortSignal: AbortSignal.timeout(ABORT_MS) }
      if (UploadId) await write((client) => client.abortMultipartUpload({ ...key, UploadId }, patience)).catch(() => {})
      throw error
    } finally {
      await spool.close()
    }
  }

  async close(): Promise<void> {
    ;(await this.connecting?.catch(() => undefined))?.destroy()
  }

  /** Nothing for an absent file. */
  private read(name: string, Range: string | undefined, abortSignal: AbortSignal): Promise<Partial<GetObjectCommandOutput> | undefined> {
    return this.call('read', name, async (client) => {
      try {
        const object = await client.getObject({ ...this.keyOf(name), Range }, { abortSignal })
        ;[this.hasRead, this.note] = [true, undefined]
        return object
      } catch (error) {
        // An empty file has no first byte.
        if (statusOf(error) === 416) return {}
        if (await this.isAbsence(error, name, abortSignal)) return undefined
        throw error
      }
    })
  }

  /** Without the right to list, S3 answers AccessDenied for an absent key, as it does for one that may not be read. */
  private async isAbsence(error: unknown, name: string, abortSignal: AbortSignal): Promise<boolean> {
    if (statusOf(error) === 404) return nameOf(error) !== 'NoSuchBucket'
    const mayBeAbsent = statusOf(error) === 403 && ['AccessDenied', ''].includes(nameOf(error))
    // Amazon names the right that is lacking, to a caller of the bucket's own organization.
    if (!mayBeAbsent || messageOf(error).includes('s3:GetObject')) return false
    if (performance.now() >= this.listsFrom) {
      const { Bucket, Key } = this.keyOf(name)
      try {
        const { Contents } = await (await this.client()).listObjectsV2({ Bucket, Prefix: Key, MaxKeys: 1 }, { abortSignal })
        return Contents?.[0]?.Key !== Key
      } catch (failure) {
        if (statusOf(failure) !== 403) throw failure
        this.listsFrom = performance.now() + NO_LISTING_MS
      }
    }
    if (!this.hasRead) this.note = 'every read so far got AccessDenied: those files are absent, or s3:GetObject is not granted'
    return true
  }

  /** Names what the server has refused, and why. */
  private async call<T>(verb: string, name: string, call: (client: S3) => Promise<T>): Promise<T> {
    try {
      return await call(await this.client())
    } catch (cause) {
      const status = statusOf(cause)
      if (status === undefined) throw cause
      const said = nameOf(cause) ? `${nameOf(cause)}: ${messageOf(cause)}` : status === 403 ? 'access is denied' : 'it gives no reason'
      throw new IpnidError('ERR_MIRROR', `cannot ${verb} s3://${this.bucket}/${this.prefix}${name}: ${said} (status ${status})`, { cause })
    }
  }

  private client(): Promise<S3> {
    return (this.connecting ??= connect(this.settings))
  }

  private keyOf(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.prefix + name }
  }
}
