import assert from 'node:assert/strict'
import { createPublicKey, hash, verify } from 'node:crypto'
import { test } from 'node:test'
import { ed25519, ED25519_TORSION_SUBGROUP } from '@noble/curves/ed25519.js'
import { loadSodium, sodiumAccepts } from '../../src/protocol/peer/ed25519.js'
import { parsePublicKey } from '../../src/protocol/peer/keys.js'
import { encodeMessage } from '../../src/protocol/peer/protobuf.js'

const { Point } = ed25519
const { ORDER } = Point.Fn
const numberOf = (bytes) => BigInt(`0x${Buffer.from(bytes.toReversed()).toString('hex')}`)
const bytesOf = (number) => Buffer.from(number.toString(16).padStart(64, '0'), 'hex').toReversed()

/** Implementations of Ed25519 differ on points with a part of small order, and on an S that is not reduced. */
function* edgeCases(signed) {
  const torsion = ED25519_TORSION_SUBGROUP.map((hex) => Point.fromHex(hex))
  const points = (secret) => torsion.map((part) => ({ secret, bytes: Point.BASE.multiplyUnsafe(secret).add(part).toBytes() }))
  for (const key of [...points(12_345n), ...points(0n)]) {
    for (const nonce of [...points(777n), ...points(0n)]) {
      const s = (nonce.secret + numberOf(hash('sha512', Buffer.concat([nonce.bytes, key.bytes, signed]), 'buffer')) * key.secret) % ORDER
      for (const each of [s, s + ORDER]) yield [key.bytes, Buffer.concat([nonce.bytes, bytesOf(each)])]
    }
  }
}

test(
  'with libsodium, a signature is valid exactly when it is without',
  { skip: !loadSodium() && 'sodium-native is not installed' },
  async () => {
    const signed = Buffer.from('signed')
    const outcomes = new Set()
    for (const [key, signature] of edgeCases(signed)) {
      const jwk = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(key).toString('base64url') }
      const expected = verify(null, signed, createPublicKey({ format: 'jwk', key: jwk }), signature)
      const ours = parsePublicKey(encodeMessage({ 1: 1, 2: key }))
      assert.equal(await ours.verify(signed, signature), expected)
      assert.equal(await ours.verify(signed, Buffer.concat([signature, signed])), false)
      outcomes.add(`${expected} ${sodiumAccepts(key, signed, signature)}`)
    }
    assert.deepEqual(outcomes, new Set(['true true', 'true false', 'false false']))
  }
)
