/** One publisher's page. */
import { parameter, setParameters } from './address.js'
import { byId, cell, element, facts, fill, link, onPress, say, setEnabled, show } from './dom.js'
import { backlogText, retry, when, whole } from './format.js'
import { problemCard } from './problems.js'
import { watch } from './watch.js'

const SAYS = { entries: 'adds entries', removal: 'removes a context', update: 'updates' }

/** Where the next page of advertisements begins. */
let nextFrom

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

function showPublisher({ now, state, addresses, head, lastContact, backlog, nextRetry, problems, advertisements, older }) {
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
  const from = parameter('from')
  const none = from ? 'Its chain does not have the advertisement that this address names.' : 'None has been fetched.'
  say('stretch', advertisements.length === 0 ? none : '')
  nextFrom = older
  byId('newer').hidden = byId('older').hidden = !from && !older
  setEnabled('newer', Boolean(from))
  setEnabled('older', Boolean(older))
}

function showFailure(text) {
  byId('known').hidden = true
  show(byId('facts'), [element('p', 'error', text)])
}

export function startPublisher(id) {
  document.title = `${id} · ipnid`
  say('publisher-id', id)
  const refresh = watch({
    path: () => `overview/publishers/${encodeURIComponent(id)}?${new URLSearchParams({ from: parameter('from') })}`,
    pause: 2000,
    areas: ['facts', 'known'],
    hint: "Check this page's address, or search the publishers on the front page, where a provider's ID finds its publisher.",
    onAnswer: showPublisher,
    onFailure: showFailure
  })

  // A chain links only to older advertisements, so the history keeps where the newer pages began.
  const newerPages = () => history.state?.newer ?? []
  function turnTo(from, newer) {
    if (from === parameter('from')) return
    setParameters({ from }, { state: { newer } })
    refresh()
    byId('chain').scrollIntoView()
  }
  onPress('older', () => turnTo(nextFrom, [...newerPages(), parameter('from')]))
  onPress('newer', () => turnTo(newerPages().at(-1) ?? '', newerPages().slice(0, -1)))
}
