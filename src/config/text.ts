import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js'
import { IpnidError } from '../errors.js'

/**
 * The text of a file that a person saved: UTF-8, or UTF-16 with its byte-order mark. Every line ends in `\n`.
 * `name` and `code` are for the error that any other wide encoding gets.
 */
export function decodeText(bytes: Uint8Array, name = 'the file', code = 'ERR_MALFORMED'): string {
  const text = legacyHookDecode(bytes)
  if (text.includes('\0')) throw new IpnidError(code, `${name} is not UTF-8 text; save it as UTF-8`)
  // Files that were joined have further marks inside, and some Windows tools end a file with Ctrl-Z.
  const lines = text.replaceAll('\ufeff', '').replaceAll(/\r\r\n|\r\n?/g, '\n')
  return lines.endsWith('\x1a') ? lines.slice(0, -1) : lines
}
