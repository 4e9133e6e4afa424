/** HTTP responses as latin1 text, for holding our parser to others. SEED and RUNS vary them. */
import fc from 'fast-check'
import { ResponseParser } from '../../src/transport/http/response-parser.js'

const often = (usual, ...rare) => fc.oneof({ arbitrary: fc.constant(usual), weight: 4 }, fc.constantFrom(...rare))
const content = fc.string({ unit: fc.constantFrom('\r', '\n', '0', 'a', ';', '\xff'), minLength: 1, maxLength: 20 })

const chunk = fc
  .tuple(content, often('', '0', '000'), often('', ' ', '\t ', ';a=b', ';a="b c"', ' ;a', ';a ', 'x'), often('\r\n', '\n', ''))
  .map(([data, zeros, after, end]) => `${zeros}${data.length.toString(16)}${after}\r\n${data}${end}`)
const chunked = fc
  .tuple(fc.array(chunk, { maxLength: 3 }), often('0\r\n', '0 \r\n', '00;a\r\n', '0\n'), often('', 'A: b\r\n', 'A: b\n', 'odd\r\n'))
  .map(([chunks, last, trailer]) => `${chunks.join('')}${last}${trailer}\r\n`)

const lengthFields = (n) =>
  often(
    [`Content-Length: ${n}`],
    [`content-length:${n} `, `CONTENT-LENGTH:\t${n}`],
    [`Content-Length: ${n}, ${n}`],
    [`Content-Length: ${n}`, `Content-Length: ${n + 1}`],
    [`Content-Length: 00${n}`],
    [`Content-Length: +${n}`],
    [`Content-Length:`, ` ${n}`],
    [`Content-Length : ${n}`],
    [`Content-Length: ${n + 1}`],
    []
  )
const codingFields = often(
  ['Transfer-Encoding: chunked'],
  ['transfer-encoding:  Chunked '],
  ['Transfer-Encoding: chunked', 'Content-Length: 3'],
  ['Transfer-Encoding: chunked', 'Transfer-Encoding: chunked']
)
const framed = fc.oneof(
  content.chain((body) => fc.tuple(lengthFields(body.length), fc.constant(body))),
  fc.tuple(codingFields, chunked)
)

const response = fc
  .tuple(
    often('', 'HTTP/1.1 100 Continue\r\n\r\n', 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 102\r\n\r\n'),
    often('HTTP/1.1 ', 'HTTP/1.0 ', 'HTTP/1.1  ', 'http/1.1 '),
    often('200 OK', '200', '200 ', '200 Tr\xe8s bien', '204 No Content', '304 Not Modified', '404 Not Found', '2000'),
    fc.subarray(['Server: caf\xe9', 'Connection: close', 'ETag: "a"', 'Empty:', 'Folded: a\r\n\tb']),
    framed,
    often('\r\n', '\n')
  )
  .map(([interim, version, status, others, [fields, body], end]) => interim + [version + status, ...others, ...fields, '', body].join(end))

const damaged = fc
  .tuple(response, fc.nat(), fc.nat(2), fc.constantFrom('', '', ' ', '\t', '\r', '\n', ':', ';', ',', '0', 'f', '\0', '\xa0'))
  .map(([text, at, cut, put]) => text.slice(0, at % text.length) + put + text.slice((at % text.length) + cut))

export function sampleResponses(runs) {
  return fc.sample(fc.oneof(response, damaged), { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? runs) })
}

/** How we read a response that arrives `step` bytes at a time, after which the connection ends; null if we refuse it. */
export function readResponse(text, step = text.length) {
  const read = { status: 0, body: '' }
  const parser = new ResponseParser({
    onStart: (status) => (read.status = status),
    onData: (piece) => (read.body += piece.toString('latin1'))
  })
  try {
    for (let at = 0; at < text.length; at += step) if (parser.read(Buffer.from(text.slice(at, at + step), 'latin1'))) return read
    return parser.endsWithConnection ? read : null
  } catch {
    return null
  }
}
