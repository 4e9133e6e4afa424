/**
 * Reads one HTTP/1.x response to a GET (RFC 9112), with less processor time than undici. It takes all that Go's client takes, as
 * publishers are tested against that. Leniency costs nothing here: every body is checked against a CID or a signature.
 */

/** The first value of a response's header, by its name in lower case. */
export type HeaderOf = (name: string) => string | undefined

export interface ResponseListener {
  /** Not called for an interim response (1xx). */
  onStart(status: number, header: HeaderOf): void
  /** The piece is overwritten after the call. */
  onData(piece: Uint8Array): void
}

/** Of the head together with any interim responses. */
const LONGEST_HEAD = 65_536
/** Of a chunk's size line, and of all trailers together. */
const LONGEST_LINE = 8192
const STATUS_LINE = /^HTTP\/(\d\.\d) +(\d{3})(?: |$)/
/** Go lets a name have spaces, and then takes it for another name. */
const FIELD_NAME = /^[\w!#$%&'*+.^`|~ -]+$/
const FIELD_VALUE = /^[\t -~\x80-\xff]*$/
const CHUNK_SIZE = /^([\da-f]+)[\t ]*(?:;[^\r]*)?\r\n$/i
/** One length, which may be repeated. */
const SAME_LENGTHS = /^(\d+)(?:[\t ]*,[\t ]*\1)*$/
const LINE_FEED = 0x0a

/** What the next bytes are. `body`, `chunk` and `all` (up to the connection's end) are counted by `#left`; the others are lines. */
type Expected = 'status' | 'field' | 'body' | 'all' | 'size' | 'chunk' | 'chunk end' | 'trailer' | 'nothing'

const isBlank = (code: number): boolean => code === 0x20 || code === 0x09

/** `trim` would also take a no-break space, which is a byte of a value here. */
function trimmed(text: string, start: number): string {
  let end = text.length
  while (start < end && isBlank(text.charCodeAt(start))) start++
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--
  return text.slice(start, end)
}

export class ResponseParser {
  /** Whether the connection can take another request once this response is whole. */
  isReusable = true
  #expected: Expected = 'status'
  #left = 0
  #line = ''
  /** How many more bytes may come as lines. */
  #room = LONGEST_HEAD
  #isOld = false
  #status = 0
  #fields: { name: string; value: string }[] = []

  constructor(private readonly listener: ResponseListener) {}

  /** Whether the response is whole if the connection ends here. */
  get endsWithConnection(): boolean {
    return this.#expected === 'all'
  }

  /** Takes the connection's next bytes, and says whether the response is whole. Throws when it is malformed. */
  read(bytes: Buffer): boolean {
    let at = 0
    while (at < bytes.length && this.#expected !== 'nothing') {
      if (this.#left > 0) {
        const end = Math.min(bytes.length, at + this.#left)
        this.listener.onData(bytes.subarray(at, end))
        this.#left -= end - at
        if (this.#left === 0) this.#expected = this.#expected === 'body' ? 'nothing' : 'chunk end'
        at = end
      } else {
        const found = bytes.indexOf(LINE_FEED, at) + 1
        const end = found || bytes.length
        if ((this.#room -= end - at) < 0) throw new Error("the response's head, or a line between its chunks, is too long")
        this.#line += bytes.toString('latin1', at, end)
        at = end
        if (found) this.#endLine()
      }
    }
    // Bytes after the end would be taken for the next response.
    if (at < bytes.length) this.isReusable = false
    return this.#expected === 'nothing'
  }

  #endLine(): void {
    const line = this.#line
    const text = line.slice(0, line.endsWith('\r\n') ? -2 : -1)
    this.#line = ''
    if (this.#expected === 'status') this.#readStatus(text)
    else if (this.#expected === 'field') return text === '' ? this.#endHead() : this.#readField(text)
    else if (this.#expected === 'size') this.#readSize(line)
    else if (this.#expected === 'trailer') this.#expected = text === '' ? 'nothing' : 'trailer'
    else if (line === '\r\n') this.#expectChunk()
    else throw new Error('a chunk of the response is longer than its size says')
  }

  #readStatus(text: string): void {
    const parts = STATUS_LINE.exec(text)
    if (!parts) throw new Error('the answer is not HTTP')
    this.#isOld = parts[1] < '1.1'
    this.#status = Number(parts[2])
    this.#fields = []
    this.#expected = 'field'
  }

  #readField(text: string): void {
    const last = this.#fields.at(-1)
    const colon = text.indexOf(':')
    const name = text.slice(0, Math.max(colon, 0))
    const isFolded = isBlank(text.charCodeAt(0))
    if (!FIELD_VALUE.test(text) || (isFolded ? !last : !FIELD_NAME.test(name))) throw new Error('a header of the response is malformed')
    if (last && isFolded) last.value = trimmed(`${last.value} ${trimmed(text, 0)}`, 0)
    else this.#fields.push({ name: name.toLowerCase(), value: trimmed(text, colon + 1) })
  }

  #all(wanted: string): string[] {
    const values: string[] = []
    for (const { name, value } of this.#fields) if (name === wanted) values.push(value)
    return values
  }

  /** RFC 9112, section 6.3. */
  #endHead(): void {
    const status = this.#status
    if (status >= 100 && status < 200 && status !== 101) return void (this.#expected = 'status')
    const [codings, lengths] = [this.#all('transfer-encoding'), this.#all('content-length')]
    if (this.#isOld || status === 101 || /close/i.test(this.#all('connection').join())) this.isReusable = false
    if (status === 101 || status === 204 || status === 304) {
      this.#expected = 'nothing'
    } else if (codings.length > 0 && !this.#isOld) {
      if (codings.join().toLowerCase() !== 'chunked') throw new Error("the response's transfer coding is not chunked")
      if (lengths.length > 0) this.isReusable = false
      this.#fields = this.#fields.filter(({ name }) => name !== 'content-length')
      this.#expectChunk()
    } else if (lengths.length > 0) {
      const length = SAME_LENGTHS.exec(lengths.join())?.[1]
      if (length === undefined) throw new Error('the response has no valid length')
      this.#left = Number(length)
      this.#expected = this.#left > 0 ? 'body' : 'nothing'
    } else {
      this.isReusable = false
      this.#left = Infinity
      this.#expected = 'all'
    }
    const fields = this.#fields
    this.listener.onStart(status, (wanted) => fields.find(({ name }) => name === wanted)?.value)
  }

  #expectChunk(): void {
    this.#expected = 'size'
    this.#room = LONGEST_LINE
  }

  #readSize(line: string): void {
    const size = CHUNK_SIZE.exec(line)?.[1]
    if (size === undefined) throw new Error('a chunk of the response has no valid size')
    this.#left = Number.parseInt(size, 16)
    this.#expected = this.#left > 0 ? 'chunk' : 'trailer'
    this.#room = LONGEST_LINE
  }
}
