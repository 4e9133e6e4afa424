import assert from 'node:assert/strict'
import { test } from 'node:test'
import { returnController, takeController } from '../../src/util/controller-pool.js'

test('a controller is used again, unless it is aborted or still listened to', () => {
  const [sound, aborted, heard] = [takeController(), takeController(), takeController()]
  aborted.abort()
  heard.signal.addEventListener('abort', () => {})
  for (const controller of [sound, aborted, heard]) returnController(controller)
  assert.equal(takeController(), sound)
  assert.ok(![sound, aborted, heard].includes(takeController()))
})
