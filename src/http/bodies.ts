import type { IncomingMessage } from 'node:http'
import type { z } from 'zod'
import type { Config } from '../config/schema.js'
import { hasMoreValues } from '../protocol/ipni/go-json.js'
import { HttpError } from './reply.js'

/** A body of this size is taken however full `http.bodyMemory` is. Every real announce fits, so large bodies cannot keep one out. */
const ALWAYS_ALLOWED = 8192

/** Values in a JSON body, unless its route allows more. */
export const MOST_VALUES = 1000

export interface BodyLimit {
  bytes: number
  values?: number
  /** The key that sets it, for the refusal. */
  key: string
}

/** Reads request bodies: each within its limit, and all that are being received within `http.bodyMemory`. */
export class Bodies {
  private held = 0

  constructor(private readonly config: () => Config) {}

  /** The rest of a refused body is read and dropped, so that its sender gets to hear the answer. */
  read(
    request: IncomingMessage,
    { bytes, key }: BodyLimit = { bytes: this.config().limits.announceSize, key: 'limits.announceSize' }
  ): Promise<Buffer> {
    const tooLarge = (): HttpError => new HttpError(413, `the body is larger than the ${bytes} bytes that ${key} allows`)
    if (Number(request.headers['content-length']) > bytes) return Promise.reject(tooLarge())

    return new Promise((resolve, reject) => {
      // One buffer, as a list of one-byte chunks would weigh a hundred times its content.
      let body = Buffer.alloc(0)
      let size = 0
      const finish = (error?: HttpError): void => {
        this.held -= body.length
        request.off('data', onData).off('end', finish).off('close', onClose)
        if (error) reject(error)
        else resolve(body.subarray(0, size))
      }
      const onClose = (): void => finish(new HttpError(400, 'the body was cut short'))
      const onData = (chunk: Buffer): void => {
        const needed = size + chunk.length
        if (needed > bytes) return finish(tooLarge())
        if (needed > body.length) {
          const room = Math.min(Math.max(needed, body.length * 2), needed > ALWAYS_ALLOWED ? bytes : ALWAYS_ALLOWED)
          if (room > ALWAYS_ALLOWED && this.held + room - body.length > this.config().http.bodyMemory) {
            return finish(new HttpError(503, 'the bodies being received fill http.bodyMemory', ['Retry-After', '1']))
          }
          this.held += room - body.length
          body = Buffer.concat([body], room)
        }
        size += chunk.copy(body, size)
      }
      request.on('data', onData).on('end', finish).on('close', onClose)
    })
  }

  /** `example` shows the client what `shape` wants. An empty body is `undefined`. */
  async json<T>(request: IncomingMessage, shape: z.ZodType<T>, example: string, limit?: BodyLimit): Promise<T> {
    const body = await this.read(request, limit)
    if (hasMoreValues(body, limit?.values ?? MOST_VALUES))
      throw new HttpError(
        413,
        `the body holds more values than ${limit?.values ? `${limit.key} allows` : `the ${MOST_VALUES} that are allowed`}`
      )
    const text = new TextDecoder().decode(body).trim()
    try {
      return shape.parse(text ? JSON.parse(text) : undefined)
    } catch {
      throw new HttpError(400, `the body must be JSON such as ${example}`)
    }
  }
}
