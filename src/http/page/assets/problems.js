import { element, facts, link } from './dom.js'

const TITLES = {
  blocked: 'Blocked',
  refused: 'Its advertisements are refused',
  quota: 'Over its quota',
  gap: 'A gap in the chain',
  fork: 'The chain has forked',
  skipped: 'An advertisement was skipped'
}
const FAILURES = {
  head: 'Cannot read the head',
  advertisement: 'Cannot fetch an advertisement',
  entries: 'Cannot fetch entries',
  store: 'Cannot store'
}

/** One problem of a publisher, with what to do about it. */
export function problemCard({ kind, stage, code, cause, detail, address, cid, block, advice }) {
  return element(
    'article',
    'problem',
    element('h3', '', kind === 'error' ? FAILURES[stage] : TITLES[kind]),
    facts({
      Cause: cause && [cause, code && element('span', 'code quiet', ` ${code}`)],
      Address: address && !cause.includes(address) && element('span', 'code', address),
      [kind === 'fork' ? 'Parts at' : 'Advertisement']: cid && link('ad', cid),
      Block: block && element('span', 'code', block),
      'What to do': advice,
      Detail: detail && element('span', 'code quiet', detail)
    })
  )
}
