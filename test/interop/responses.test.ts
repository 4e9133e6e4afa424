/** Publishers are tested against storetheindex, so whatever Go's client reads must be read alike. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { without } from '../support/tools.js'
import { readResponse, sampleResponses } from '../transport/generated-responses.js'
import { goParse } from './go.js'

test("every response that Go's client takes is read as it reads it", { skip: without('go') }, async () => {
  // Go takes HTTP/0.0 for HTTP/1.1.
  const texts = sampleResponses(8000).filter((text) => !text.includes('HTTP/0.0'))
  const parsed = await goParse(
    'response',
    texts.map((text) => Buffer.from(text, 'latin1'))
  )
  const taken = texts.flatMap((text, index) => (parsed[index] ? [[text, parsed[index]]] : []))
  for (const [text, { status, body }] of taken)
    assert.deepEqual(readResponse(text), { status, body: Buffer.from(body, 'base64').toString('latin1') }, JSON.stringify(text))
  assert.ok(taken.length > texts.length / 4 && taken.length < texts.length)
})
