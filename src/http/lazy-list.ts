import { type Call, type Framing, JSON_TYPE, NO_STORE, SHORT_LIST } from './reply.js'

/** A list with more characters than this is streamed, however few its items. */
const SHORT_LENGTH = 131_072

/**
 * Answers with JSON items that are made only as the client reads. The first are made before the status is sent, so a short
 * list has a length, and a failure a status of its own. `ifEmpty` answers in the place of a list without items.
 */
export async function sendLazyList<T>(
  call: Call,
  framing: Framing,
  items: Iterable<T> | AsyncIterable<T>,
  format: (item: T) => string,
  ifEmpty?: () => void
): Promise<void> {
  const [open, separator, close] = framing
  const texts = (async function* (): AsyncGenerator<string> {
    for await (const item of items) yield format(item)
  })()
  const first: string[] = []
  for (let length = 0; first.length <= SHORT_LIST && length < SHORT_LENGTH; length += first[first.length - 1].length) {
    const next = await texts.next()
    if (next.done) return ifEmpty && first.length === 0 ? ifEmpty() : call.send(200, JSON_TYPE, open + first.join(separator) + close)
    first.push(next.value)
  }
  async function* parts(): AsyncIterable<string> {
    yield open + first.splice(0).join(separator)
    for await (const text of texts) yield separator + text
    yield close
  }
  return call.stream(JSON_TYPE, NO_STORE, parts())
}
