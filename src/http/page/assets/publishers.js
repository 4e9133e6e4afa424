/** The table of publishers. The indexer searches, sorts and pages it. */
import { bindInput, parameter, setParameters } from './address.js'
import { byId, cell, fill, link, onPress, say, setEnabled } from './dom.js'
import { backlogText, retry, when, whole } from './format.js'
import { watch } from './watch.js'

const TYPING_PAUSE = 200
/** These columns sort in ascending order, and the others in descending. */
const ASCENDING = ['publisher', 'retry']

const sortButtons = () => document.querySelectorAll('[data-sort]')
const currentSort = () => parameter('sort') || 'trouble'
let currentPage = 1

function rowOf({ publisher, state, backlog, lastContact, problems, nextRetry }, now) {
  return [
    cell(link('publisher', publisher), 'id'),
    cell(state, state),
    cell(backlogText(backlog), 'number'),
    cell(when(lastContact, now) || 'never'),
    cell(problems, 'long error'),
    cell(retry(nextRetry, now))
  ]
}

function showList({ now, rows, matches, page, pageSize }) {
  currentPage = page
  fill(
    byId('publishers'),
    rows.map((row) => rowOf(row, now))
  )
  const first = (page - 1) * pageSize
  const none = parameter('search') ? 'No publisher matches.' : 'No publisher has announced yet.'
  say('shown', matches === 0 ? none : `${whole(first + 1)}–${whole(first + rows.length)} of ${whole(matches)}`)
  byId('previous').hidden = byId('next').hidden = matches <= pageSize
  setEnabled('previous', page > 1)
  setEnabled('next', first + rows.length < matches)
  for (const { dataset, parentElement } of sortButtons()) {
    const rises = ASCENDING.includes(dataset.sort) !== Boolean(parameter('reverse'))
    parentElement.setAttribute('aria-sort', dataset.sort !== currentSort() ? 'none' : rises ? 'ascending' : 'descending')
  }
}

function showFailure(text) {
  fill(byId('publishers'), [])
  say('shown', text)
  byId('previous').hidden = byId('next').hidden = true
}

export function startPublisherList() {
  const path = () =>
    `overview/publishers?${new URLSearchParams(['search', 'sort', 'reverse', 'page'].map((name) => [name, parameter(name)]))}`
  const hint = 'Clear the address of this page, from its "?" on.'
  const refresh = watch({ path, pause: 2000, areas: ['publishers'], hint, onAnswer: showList, onFailure: showFailure })
  function change(parameters, options) {
    setParameters({ page: '', ...parameters }, options)
    refresh()
  }

  let typing
  bindInput('search')
  byId('search').addEventListener('input', () => {
    clearTimeout(typing)
    typing = setTimeout(() => change({ search: byId('search').value.trim() }, { replace: true }), TYPING_PAUSE)
  })
  for (const button of sortButtons()) {
    const { sort } = button.dataset
    button.addEventListener('click', () => change({ sort, reverse: sort === currentSort() && !parameter('reverse') ? '1' : '' }))
  }
  for (const [id, step] of Object.entries({ previous: -1, next: 1 })) {
    onPress(id, () => {
      change({ page: Math.max(currentPage + step, 1) })
      byId('search').scrollIntoView()
    })
  }
}
