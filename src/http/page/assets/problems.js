import { element, facts, link } from './dom.js'

const TITLES = {
  blocked: 'Blocked',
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
export function problemCard({ kind, stage, code, message, address, cid, advice }) {
  const subject = stage === 'entries' ? 'Block' : kind === 'fork' ? 'Parts at' : 'Advertisement'
  return element(
    'article',
    'problem',
    element('h3', '', kind === 'error' ? FAILURES[stage] : TITLES[kind]),
    facts({
      Cause: message && [message, code && element('span', 'code quiet', ` ${code}`)],
      Address: address && !message.includes(address) && element('span', 'code', address),
      [subject]: cid && (subject === 'Block' ? !message.includes(cid) && element('span', 'code', cid) : link('ad', cid)),
      'What to do': advice
    })
  )
}
