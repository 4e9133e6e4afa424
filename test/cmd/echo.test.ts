/** What an error repeats of the arguments. */
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { withoutLogins } from '../../src/errors.js'
import { ipnid } from './run.js'

const CID = 'bafkreehdwdcefgh4dqkjv67uzcmw7oje'
const PEER = '12D3KooWJCYESk6APLAn2qdBaUmmfkbAx7JJEcW6TYNQ3CoH7FFd'
const commands = (text) => [
  [text],
  ['find', `--indexr=${text}`, CID],
  ['find', text],
  ['find', '--indexer', text, CID],
  ['daemon', '--follow', text],
  ['daemon', '--store', text],
  ['admin', 'sync', '--pubid', PEER, '--addr', text],
  ['publish', text, '--announce', text]
]

test('a password is left out of a message, however its URL is mistyped', () => {
  for (const url of [
    'htp://u:secret@h',
    'http//u:secret@h',
    'http:/u:secret@h',
    'u:secret@h',
    'http://u:a/b#c@secret@h',
    'http://secret@h'
  ])
    assert.match(withoutLogins(`${url} is wrong`), /^[\w/]+:(\/\/)?\*\*\*@h is wrong$/)
  assert.equal(withoutLogins(`"http://u:a \\" secret@h" and 'u:it's secret@h'`), `"http://***@h" and 'u:***@h'`)
  assert.equal(withoutLogins('cause: install @scope/name, or ask a@b'), 'cause: install @scope/name, or ask a@b')
})

for (const [what, text] of [
  ['password', 'htp://user:hunter2@127.0.0.1:1'],
  ['control character', 'htp://\x1b]0;title\x07\x1b[31m']
]) {
  test(`no command echoes a ${what}`, async () => {
    for (const args of commands(text)) {
      const { code, stdout, stderr } = await ipnid({}, ...args)
      assert.equal(code, 1)
      assert.match(stderr, /^ipnid: \P{Cc}+\n$/u, args[0])
      assert.doesNotMatch(stdout + stderr, /hunter2/)
    }
  })
}
