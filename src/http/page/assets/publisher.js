/** One publisher's page. */
import { byId, cell, element, facts, fill, link, say, show } from './dom.js'
import { backlogText, retry, when, whole } from './format.js'
import { problemCard } from './problems.js'
import { watch } from './requests.js'

const SAYS = { entries: 'adds entries', removal: 'removes a context', update: 'updates' }

function rowOf({ cid, state, kind, entries, indexedTime, reason }, now) {
  return [
    cell(link('ad', cid), 'id'),
    cell(state === 'unknown' ? 'not fetched' : state, state),
    cell(SAYS[kind]),
    cell(entries && whole(entries), 'number'),
    cell(when(indexedTime, now)),
    cell(reason, 'long')
  ]
}

function showPublisher({ now, state, addresses, head, lastContact, backlog, nextRetry, problems, advertisements }) {
  byId('known').hidden = false
  show(byId('facts'), [
    facts({
      State: element('span', state, state),
      Addresses: addresses.length > 0 && addresses.map((address) => element('div', 'code', address)),
      Head: head && link('ad', head)
    }),
    facts({ Backlog: backlogText(backlog), 'Last contact': when(lastContact, now) || 'never', 'Next retry': retry(nextRetry, now) })
  ])
  show(byId('problems'), problems.length > 0 ? problems.map(problemCard) : [element('p', 'quiet', 'None.')])
  fill(
    byId('advertisements'),
    advertisements.map((each) => rowOf(each, now))
  )
  const more = advertisements.at(-1)?.previous ? `The newest ${advertisements.length}. "ipnid ads list" shows older ones.` : ''
  say('older', advertisements.length === 0 ? 'None has been fetched.' : more)
}

export function startPublisher(id) {
  document.title = `${id} · ipnid`
  say('publisher-id', id)
  watch(
    () => `overview/publishers/${encodeURIComponent(id)}`,
    2000,
    showPublisher,
    (error) => show(byId('facts'), [element('p', 'error', error.message)])
  )
}
