/** Finds values in JSON text as they were written, which a signature over them needs. The text must be valid JSON. */

import { endOfString } from '../../protocol/ipni/bounds.js'

const [QUOTE, COMMA, COLON] = Buffer.from('",:')
const isOpening = (byte: number): boolean => byte === 0x5b || byte === 0x7b
const isClosing = (byte: number): boolean => byte === 0x5d || byte === 0x7d

function trimmed(text: Buffer, start: number, end: number): Buffer {
  while (start < end && text[start] <= 0x20) start++
  while (start < end && text[end - 1] <= 0x20) end--
  return text.subarray(start, end)
}

/** The items of a list, or the names and values of a map in turn. */
export function itemsOf(text: Buffer): Buffer[] {
  const items: Buffer[] = []
  for (let at = 0, depth = 0, start = 0; at < text.length; at++) {
    const byte = text[at]
    if (byte === QUOTE) {
      at = endOfString(text, at)
    } else if (isOpening(byte)) {
      if (++depth === 1) start = at + 1
    } else if (isClosing(byte) ? --depth === 0 : depth === 1 && (byte === COMMA || byte === COLON)) {
      const item = trimmed(text, start, at)
      if (item.length > 0) items.push(item)
      start = at + 1
    }
  }
  return items
}

/** The value of a map's member. Of two with one name it is the last, as for `JSON.parse`. */
export function memberOf(text: Buffer, name: string): Buffer | undefined {
  const items = itemsOf(text)
  return items.findLast((_, index) => index % 2 === 1 && JSON.parse(items[index - 1].toString()) === name)
}
