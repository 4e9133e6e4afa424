/** A mirror in a bucket. The SDK is loaded at the first request. */
import { randomUUID } from 'node:crypto'
import { type FileHandle, open, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import type { S3 } from '@aws-sdk/client-s3'
import type { Config } from '../../config/schema.js'
import type { MirrorFile } from '../types.js'
import type { WritableStore } from './store.js'

/** S3 wants a file's length first, so one that is larger than this gathers in a temporary file. */
const IN_MEMORY = 2 ** 20
const SILENCE_MS = 60_000

async function connect({ s3Endpoint, s3Region, s3AccessKey, s3SecretKey }: Config['mirror']): Promise<S3> {
  const { S3 } = await import('@aws-sdk/client-s3')
  return new S3({
    endpoint: s3Endpoint || undefined,
    forcePathStyle: s3Endpoint !== '',
    region: s3Region || (s3Endpoint ? process.env.AWS_REGION || 'us-east-1' : undefined),
    credentials: s3AccessKey ? { accessKeyId: s3AccessKey, secretAccessKey: s3SecretKey } : undefined,
    // Many other servers lack these checksums, and every block is checked against its CID anyway.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: { connectionTimeout: SILENCE_MS, socketTimeout: SILENCE_MS }
  })
}

function unlessAbsent(error: unknown): undefined {
  if (!(error instanceof Error) || (error.name !== 'NoSuchKey' && error.name !== 'NotFound')) throw error
}

/** A file that has no name, and so goes when it is closed or the process ends. */
async function temporaryFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `ipnid-mirror-${randomUUID()}`)
  const file = await open(path, 'wx+', 0o600)
  await rm(path)
  return file
}

export class S3Store implements WritableStore {
  private readonly bucket: string
  private readonly prefix: string
  private connecting?: Promise<S3>

  constructor(
    readonly location: string,
    private readonly settings: Config['mirror']
  ) {
    const [bucket, ...folders] = location.slice('s3://'.length).split('/').filter(Boolean)
    this.bucket = bucket
    this.prefix = folders.map((folder) => `${folder}/`).join('')
  }

  async get(name: string, abortSignal: AbortSignal): Promise<AsyncIterable<Uint8Array> | undefined> {
    const object = await (await this.client()).getObject(this.keyOf(name), { abortSignal }).catch(unlessAbsent)
    return object?.Body as Readable | undefined
  }

  async stat(name: string, abortSignal: AbortSignal): Promise<MirrorFile | undefined> {
    const object = await (await this.client()).headObject(this.keyOf(name), { abortSignal }).catch(unlessAbsent)
    return object && { name, size: object.ContentLength ?? 0, modified: object.LastModified?.getTime() ?? 0 }
  }

  async *list(abortSignal: AbortSignal): AsyncIterable<MirrorFile> {
    const client = await this.client()
    let token: string | undefined
    do {
      const page = await client.listObjectsV2({ Bucket: this.bucket, Prefix: this.prefix, ContinuationToken: token }, { abortSignal })
      for (const { Key = '', Size = 0, LastModified } of page.Contents ?? [])
        yield { name: Key.slice(this.prefix.length), size: Size, modified: LastModified?.getTime() ?? 0 }
      token = page.NextContinuationToken
    } while (token)
  }

  async put(name: string, body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>, abortSignal: AbortSignal): Promise<void> {
    const client = await this.client()
    const pieces: Uint8Array[] = []
    let file: FileHandle | undefined
    let length = 0
    try {
      for await (const piece of body) {
        pieces.push(piece)
        length += piece.length
        if (length > IN_MEMORY) await (file ??= await temporaryFile()).writeFile(Buffer.concat(pieces.splice(0)))
      }
      const Body = file ? file.createReadStream({ start: 0 }) : Buffer.concat(pieces)
      await client.putObject({ ...this.keyOf(name), Body, ContentLength: length }, { abortSignal }).finally(() => {
        if ('destroy' in Body) Body.destroy()
      })
    } finally {
      await file?.close()
    }
  }

  async close(): Promise<void> {
    ;(await this.connecting?.catch(() => undefined))?.destroy()
  }

  private client(): Promise<S3> {
    return (this.connecting ??= connect(this.settings))
  }

  private keyOf(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.prefix + name }
  }
}
