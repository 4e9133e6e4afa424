/**
 * Reads the HTTP/1.1 response that nearly every server gives, in a fraction of undici's time: a final status and well-formed
 * headers that arrive together, and a body that has either one length or chunks. It declines any other before it has told the
 * handler anything, so that undici can read that one.
 */
import type { HeaderOf, ResponseHandler } from './channel.js'

const LONGEST_HEAD = 8192
/** Of a chunk's size line, and of all trailers together. */
const LONGEST_LINE = 8192
const PLAIN_HEAD = /^HTTP\/1\.1 [2-5]\d\d(?: [ -~]*)?\r\n(?:[\w-]+:[\t -~]*\r\n)*$/
const CHUNK_SIZE = /^([\da-f]{1,12})(?:;[\t -~]*)?\r\n$/i
const END_OF_HEAD = Buffer.from('\r\n\r\n')
const LINE_FEED = 0x0a

/** What the next bytes are. `chunk` and `body` are counted by `#left`; the others are lines. */
type Expected = 'body' | 'size' | 'chunk' | 'chunk end' | 'trailer' | 'nothing'

export class PlainResponse {
  readonly status: number
  readonly header: HeaderOf
  /** Whether the connection can take another request once this response is whole. */
  isReusable: boolean
  #expected: Expected
  #left: number
  #line = ''
  #trailers = 0
  /** Where the body begins in the first bytes. */
  #start: number

  private constructor(head: string, status: number, header: HeaderOf, length: number | undefined) {
    this.status = status
    this.header = header
    this.isReusable = !/close/i.test(header('connection') ?? '')
    this.#expected = length === undefined ? 'size' : length > 0 ? 'body' : 'nothing'
    this.#left = length ?? 0
    this.#start = head.length + 2
  }

  /** The response that begins with these bytes, if it is a plain one. They must then be given to `read` too. */
  static from(first: Buffer): PlainResponse | undefined {
    const end = first.indexOf(END_OF_HEAD)
    if (end < 0 || end > LONGEST_HEAD) return undefined
    const head = first.toString('latin1', 0, end + 2)
    if (!PLAIN_HEAD.test(head)) return undefined
    const lower = head.toLowerCase()
    const header: HeaderOf = (name) => {
      const at = lower.indexOf(`\n${name}:`)
      return at < 0 ? undefined : head.slice(at + name.length + 2, head.indexOf('\r', at)).trim()
    }
    const status = Number(head.slice(9, 12))
    const framings = lower.match(/\n(?:content-length|transfer-encoding):/g)?.length ?? 0
    if (status === 204 || status === 304) return framings === 0 ? new PlainResponse(head, status, header, 0) : undefined
    if (framings !== 1) return undefined
    const length = /\ncontent-length: *(\d{1,15})\r/.exec(lower)?.[1]
    if (length !== undefined) return new PlainResponse(head, status, header, Number(length))
    return lower.includes('\ntransfer-encoding: chunked\r') ? new PlainResponse(head, status, header, undefined) : undefined
  }

  /** Passes on the body's part of these bytes, and says whether the response is whole. Throws when chunks are malformed. */
  read(bytes: Buffer, handler: Pick<ResponseHandler, 'onData'>): boolean {
    let at = this.#start
    this.#start = 0
    while (at < bytes.length && this.#expected !== 'nothing') {
      if (this.#left > 0) {
        const end = Math.min(bytes.length, at + this.#left)
        handler.onData(bytes.subarray(at, end))
        this.#left -= end - at
        if (this.#left === 0) this.#expected = this.#expected === 'body' ? 'nothing' : 'chunk end'
        at = end
      } else {
        const end = bytes.indexOf(LINE_FEED, at) + 1
        this.#line += bytes.toString('latin1', at, (at = end || bytes.length))
        if (this.#line.length + this.#trailers > LONGEST_LINE) throw new Error('a line of the chunked response is too long')
        if (end > 0) this.#endLine()
      }
    }
    // Bytes after the end would be taken for the next response.
    if (at < bytes.length) this.isReusable = false
    return this.#expected === 'nothing'
  }

  #endLine(): void {
    const line = this.#line
    this.#line = ''
    if (this.#expected === 'trailer') {
      this.#trailers += line.length
      if (line === '\r\n') this.#expected = 'nothing'
    } else if (this.#expected === 'chunk end') {
      if (line !== '\r\n') throw new Error('a chunk of the response is longer than its size says')
      this.#expected = 'size'
    } else {
      const size = CHUNK_SIZE.exec(line)?.[1]
      if (size === undefined) throw new Error('a chunk of the response has no valid size')
      this.#left = Number.parseInt(size, 16)
      this.#expected = this.#left > 0 ? 'chunk' : 'trailer'
    }
  }
}
