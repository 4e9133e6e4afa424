/** "Is my advertisement indexed?", and if not, why. */
import { byId, element, facts, link, show } from './dom.js'
import { retry, when, whole } from './format.js'
import { problemCard } from './problems.js'
import { startQuestion } from './question.js'

function verdictOn({ state, publisher, isContent }) {
  if (state === 'indexed') return 'Indexed.'
  if (state === 'removed') return 'Removed: it was indexed, and a later advertisement has removed its content.'
  if (state === 'resyncing') return 'Indexed, and being fetched again.'
  if (state === 'pending') return 'Not indexed yet: its entries wait to be fetched.'
  if (state === 'skipped') return 'Not indexed: it was skipped.'
  if (isContent) return 'This is the CID of indexed content, not of an advertisement.'
  return publisher
    ? 'Not indexed yet: it has not been fetched from its publisher.'
    : 'Not indexed: this indexer has not heard of it as an advertisement.'
}

function explain(report) {
  const { now, cid, state, reason, publisher, provider, entries, indexedTime, advice, problems, isContent, nextRetry } = report
  show(byId('explanation'), [
    element('p', `verdict ${isContent ? '' : state}`, verdictOn(report)),
    isContent && element('p', '', link('cid', cid, 'See who has it')),
    facts({
      Reason: !problems.some(({ cause }) => cause === reason) && reason,
      'What to do': !isContent && !problems.some((problem) => problem.advice === advice) && advice,
      Publisher: publisher && link('publisher', publisher),
      Provider: provider && provider !== publisher && element('span', 'code', provider),
      Entries: entries && whole(entries),
      Indexed: when(indexedTime, now),
      'Next retry': retry(nextRetry, now)
    }),
    ...problems.map((problem) => problemCard({ ...problem, cid: undefined }))
  ])
}

export function startAdvertisementCheck() {
  startQuestion('ad', {
    path: 'overview/advertisements/',
    pause: 2000,
    areas: ['explanation'],
    hint: 'Enter the CID that the publisher printed for the advertisement.',
    onAnswer: explain,
    onText: (text, className) => show(byId('explanation'), [text && element('p', className, text)])
  })
}
