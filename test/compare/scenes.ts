import assert from 'node:assert/strict'
import { compareIndexers } from '../../src/compare/compare.js'
import { output } from '../cmd/run.js'

export const finderOf = (node) => node.finder ?? node.addresses.finder

/** With the command's defaults. */
export const compared = (first, second, options) =>
  compareIndexers(finderOf(first), finderOf(second), { sample: 20, rate: 1000, ...options })

export function assertAgree({ providers }, count) {
  const others = providers.filter(({ state }) => state !== 'agrees')
  assert.equal(others.length, 0, JSON.stringify(others, undefined, 2))
  assert.equal(providers.length, count)
}

/** Runs the command that a difference names, on the ipnid that it names. */
export async function mend(node, { mend: { on, command } }) {
  const [program, ...words] = command.split(' ')
  assert.deepEqual([on, program], [node.addresses.finder, 'ipnid'])
  await output({}, ...words, '--indexer', node.addresses.admin, ...(words[1] === 'sync' ? ['--wait'] : []))
}
