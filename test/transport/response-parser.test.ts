import assert from 'node:assert/strict'
import { get } from 'node:http'
import { Duplex } from 'node:stream'
import { test } from 'node:test'
import { readResponse, sampleResponses } from './generated-responses.js'

const OK = 'HTTP/1.1 200 OK\r\n'
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`

/** By section of RFC 9112. A body of null is a refusal. */
for (const [rule, text, body] of [
  ['2.2: a line may end in a bare LF', 'HTTP/1.1 200 OK\nContent-Length: 2\n\n{}', '{}'],
  ['2.2: a bare CR is no line end', `${OK}A: b\rContent-Length: 2\r\n\r\n{}`, null],
  ['2.2: no space comes before the first field', `${OK} Content-Length: 2\r\n\r\n{}`, null],
  ['4: the reason may be empty', 'HTTP/1.1 200 \r\nContent-Length: 2\r\n\r\n{}', '{}'],
  ['5.2: a folded value is one value', `${OK}Content-Length:\r\n 2\r\n\r\n{}more`, '{}'],
  ['6.3: a 304 has no body, whatever its length', 'HTTP/1.1 304 Not Modified\r\nContent-Length: 300\r\n\r\n', ''],
  ['6.3: nor has a 204', 'HTTP/1.1 204 No Content\r\nTransfer-Encoding: chunked\r\n\r\n', ''],
  ['6.3: nor has a 1xx', `HTTP/1.1 100 Continue\r\nContent-Length: 5\r\n\r\n${OK}Content-Length: 2\r\n\r\n{}`, '{}'],
  ['6.3: chunks override a length', `${OK}Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n`, '{}'],
  ['6.3: equal lengths are one', `${OK}Content-Length: 2, 2\r\nContent-Length: 2\r\n\r\n{}`, '{}'],
  ['6.3: unequal lengths are refused', `${OK}Content-Length: 2, 1\r\n\r\n{}`, null],
  ['6.3: a signed length is refused', `${OK}Content-Length: +2\r\n\r\n{}`, null],
  ['6.3: without a length the body ends with the connection', `${OK}\r\n{}`, '{}'],
  ['7.1: a huge size does not wrap round', `${CHUNKED}10000000000000002\r\n{}\r\n0\r\n\r\n`, null],
  ['7.1.1: extensions are ignored', `${CHUNKED}2 ; a = "b"\r\n{}\r\n0;c\r\n\r\n`, '{}'],
  ['7.1.2: so are trailers', `${CHUNKED}2\r\n{}\r\n0\r\nContent-Length: 9\r\n\r\n`, '{}'],
  ['8: a short body is incomplete', `${OK}Content-Length: 3\r\n\r\n{}`, null],
  ['8: so is one without a last chunk', `${CHUNKED}2\r\n{}\r\n`, null]
]) {
  test(`RFC 9112, ${rule}`, () => assert.equal(readResponse(text)?.body ?? null, body))
}

test('endless interim responses or headers are refused', () => {
  assert.equal(readResponse(`${'HTTP/1.1 100 Continue\r\n\r\n'.repeat(3000)}${OK}\r\n`), null)
  assert.equal(readResponse(`${OK}${'A: b\r\n'.repeat(12_000)}\r\n`), null)
})

function readByNode(text) {
  const socket = new Duplex({
    read() {},
    write(_bytes, _encoding, done) {
      done()
      setImmediate(() => socket.push(text, 'latin1') && socket.push(null))
    }
  })
  return new Promise((resolve) => {
    get({ createConnection: () => socket }, (response) => {
      let body = ''
      response.on('data', (piece) => (body += piece.toString('latin1')))
      response.on('close', () => resolve(response.complete ? { status: response.statusCode, body, headers: response.headers } : null))
    }).on('error', () => resolve(null))
  })
}

test("a response is read as Node's parser reads it, wherever the reads are cut", async () => {
  let agreed = 0
  for (const [index, text] of sampleResponses(3000).entries()) {
    const ours = readResponse(text)
    assert.deepEqual(readResponse(text, 1 + (index % 7)), ours, JSON.stringify(text))
    const { headers, ...theirs } = (await readByNode(text)) ?? {}
    if (!headers) continue
    // Node takes these and Go does not: an empty line before the status, a coding that we did not ask for, chunks in HTTP/1.0.
    const coding = headers['transfer-encoding']
    if (/(^|\r\n\r\n)[\r\n]+HTTP/.test(text) || (coding !== undefined && (!/^chunked$/i.test(coding) || /HTTP\/(1\.0|0)/.test(text))))
      continue
    // Node overlooks `chunked` before a tab.
    if (/chunked *\t/i.test(text)) continue
    assert.deepEqual(ours, theirs, JSON.stringify(text))
    agreed++
  }
  assert.ok(agreed > 300, String(agreed))
})
