/** The forms that a list of CIDs comes in: plain, as Kubo prints it, or a table with a header. */
import { parse } from 'csv-parse/sync'
import { IpnidError, messageOf } from '../../src/errors.js'
import { parseCid, parseMultihash, unwrapped } from '../../src/protocol/ipld/content-id.js'

export interface Listed {
  text: string
  line: number
}

interface Row {
  record: string[]
  info: { lines: number }
}

const KUBO_LINES = [
  // `ipfs add` and `ipfs pin add`.
  /^\s*(?:added|pinned) +(\S+)/,
  // `ipfs pin ls`, with or without names.
  /^\s*(\S+)\s+(?:recursive|direct|indirect)(?:\s|$)/
]
/** That of `ipfs add`, which comes along with `2>&1` or from a terminal. */
const PROGRESS_BAR = /^\s*[\d.]+ (?:[KMGT]i)?B \/ /
/** The headers of the column that is read, the most telling first. */
const HEADERS = [/^(cid|multihash)(e?s)?$/i, /cid|multihash|ipfs|content.?id/i, /hash|root/i]
const DELIMITERS = [',', ';', '\t', '|']
/** A title, or Excel's `sep=`, may stand above the header. */
const LINES_BEFORE_HEADER = 10

const isContent = (text: string): boolean => Boolean(parseCid(text) ?? parseMultihash(unwrapped(text)))

/** Items have spaces, commas or semicolons between them. `#` and `//` begin a comment, except inside a URL. */
function itemsOfLine(line: string): string[] {
  if (/^\s*(#|\/\/)/.test(line) || PROGRESS_BAR.test(line)) return []
  const printed = KUBO_LINES.map((form) => form.exec(line)?.[1]).find(Boolean)
  if (printed) return [printed]
  return line
    .replace(/(^|[\s,;])(#|\/\/).*/, '')
    .split(/[\s,;[\]]+/)
    .filter((item) => unwrapped(item) !== '')
}

function rowsOf(text: string, delimiter: string, lastLine?: number): Row[] {
  const options = { delimiter, info: true, trim: true, relax_column_count: true, relax_quotes: true, skip_records_with_empty_values: true }
  return parse(text, { ...options, to_line: lastLine, skip_records_with_error: lastLine !== undefined }) as never
}

/** The column that a header names, or else the only one that holds a CID in the row `first`. */
function columnOf(header: string[], first: string[], source: string): number | undefined {
  const holding = first.flatMap((cell, index) => (isContent(cell) ? index : []))
  for (const name of HEADERS) {
    const named = header.flatMap((cell, index) => (name.test(cell) && (name === HEADERS[0] || holding.includes(index)) ? index : []))
    if (named.length === 1) return named[0]
  }
  if (holding.length <= 1) return header.length > 1 ? holding[0] : undefined
  const names = holding.map((index) => JSON.stringify(header[index] ?? '')).join(' and ')
  throw new IpnidError('ERR_USAGE', `${source} has CIDs in the columns ${names}: name the one to look up "cid"`)
}

/** The rows above the first CID are titles, up to the first that fills as many columns as any. A mistyped CID is no header. */
function headerAmong(rows: Row[]): Row | undefined {
  const above = rows.filter(({ record }) => !record.some((cell) => /\w{40}/.test(cell)))
  const filled = ({ record }: Row): number => record.filter(Boolean).length
  const named = above.find(({ record }) => record.some((cell) => HEADERS[0].test(cell)))
  return named ?? above.find((row) => above.every((other) => filled(other) <= filled(row)))
}

/** Undefined unless the text has a header. `start` is the number of its first line that is no comment. */
function tableIn(text: string, start: number, source: string): Listed[] | undefined {
  const candidates = DELIMITERS.flatMap((delimiter) => {
    const rows = rowsOf(text, delimiter, start + LINES_BEFORE_HEADER)
    const first = rows.find(({ record }) => record.some(isContent))
    const header = headerAmong(first ? rows.slice(0, rows.indexOf(first)) : rows)
    return header ? { delimiter, header, first: first?.record ?? [] } : []
  })
  const [best] = candidates.sort((a, b) => b.header.record.length - a.header.record.length)
  const column = best && columnOf(best.header.record, best.first, source)
  if (column === undefined) return undefined
  try {
    return rowsOf(text, best.delimiter)
      .filter(({ record, info }) => info.lines > best.header.info.lines && record.join() !== best.header.record.join())
      .flatMap(({ record, info }) => (record[column] ? { text: record[column], line: info.lines } : []))
  } catch (cause) {
    throw new IpnidError('ERR_USAGE', `${source} is not valid CSV: ${messageOf(cause)}`, { cause })
  }
}

/** The items are yet to be checked. */
export function listedIn(text: string, source: string): Listed[] {
  const plain = text.split('\n').flatMap((line, index) => itemsOfLine(line).map((item) => ({ text: item, line: index + 1 })))
  const wrong = plain.find((item) => !isContent(item.text))
  return (wrong && tableIn(text, plain[0].line, source)) ?? plain
}
