import assert from 'node:assert/strict'
import { test } from 'node:test'
import { encodeMessage, Message } from '../../src/protocol/peer/protobuf.js'

const read = (hex, mostFields?) => new Message('it', Buffer.from(hex.replaceAll(' ', ''), 'hex'), mostFields)

test('fields are written in order, zero and empty ones too', () => {
  assert.equal(
    Buffer.from(encodeMessage({ 1: 0, 2: Uint8Array.of(7), 3: new Uint8Array(), 5: 300 })).toString('hex'),
    '08001201071a0028ac02'
  )
})

test('the last of a field counts, and unknown fields of every wire type are skipped', () => {
  const message = read('1201aa 210102030405060708 2d01020304 33 0801 34 08ffffffffffffffffff01 1201bb')
  assert.deepEqual([[...message.bytes(2)], message.integer(1), message.bytes(9).length], [[0xbb], 2n ** 64n - 1n, 0])
})

test('a cut or endless message is refused by name', () => {
  for (const hex of ['08', '0880', '08808080', '80', '12', '1202aa', '2101', '0f', `08${'ff'.repeat(11)}`, '33'.repeat(100_000)])
    assert.throws(() => read(hex), { code: 'ERR_MALFORMED', message: /^it is not valid protobuf/ }, hex.slice(0, 30))
  assert.equal(read('0801 0802', 2).integer(1), 2n)
  assert.throws(() => read('0801 0802 0803', 2), { code: 'ERR_LIMIT' })
})
