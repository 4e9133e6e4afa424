/** "Is my advertisement indexed?", and if not, why. */
import { byId, element, facts, link, show } from './dom.js'
import { retry, when, whole } from './format.js'
import { problemCard } from './problems.js'
import { parameter, setParameters, watch } from './requests.js'

function verdictOn({ state, publisher, isContent }) {
  if (state === 'indexed') return 'Indexed.'
  if (state === 'resyncing') return 'Indexed, and being fetched again.'
  if (state === 'pending') return 'Not indexed yet: its entries wait to be fetched.'
  if (state === 'skipped') return 'Not indexed: it was skipped.'
  if (isContent) return 'This is the CID of indexed content, not of an advertisement.'
  return publisher ? 'Not indexed yet: it has not been fetched from its publisher.' : 'Not indexed: this indexer has not heard of it.'
}

function explain(report) {
  const { now, cid, state, reason, publisher, provider, entries, indexedTime, advice, problems, isContent, nextRetry } = report
  show(byId('explanation'), [
    element('p', `verdict ${isContent ? '' : state}`, verdictOn(report)),
    isContent && element('p', '', link('cid', cid, 'See who has it')),
    facts({
      Reason: !problems.some(({ message }) => message === reason) && reason,
      'What to do': !isContent && !problems.some((problem) => problem.advice === advice) && advice,
      Publisher: publisher && link('publisher', publisher),
      Provider: provider && provider !== publisher && element('span', 'code', provider),
      Entries: entries && whole(entries),
      Indexed: when(indexedTime, now),
      'Next retry': problems.length > 0 && retry(nextRetry, now)
    }),
    ...problems.map(problemCard)
  ])
}

export function startAdvertisementCheck() {
  const path = () => parameter('ad') && `overview/advertisements/${encodeURIComponent(parameter('ad'))}`
  const refresh = watch(path, 2000, explain, (error) => show(byId('explanation'), [element('p', 'error', error.message)]))
  byId('ad').value = parameter('ad')
  byId('check').addEventListener('submit', (event) => {
    event.preventDefault()
    setParameters({ ad: byId('ad').value.trim() })
    void refresh()
  })
}
