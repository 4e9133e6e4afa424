/** What the page keeps in its own address, so that a reload, a shared link and the Back button show the same. */
import { byId } from './dom.js'

export const parameter = (name) => new URLSearchParams(location.search).get(name) ?? ''

/** An empty value is removed. A change is a step in the history, with `state`, unless it is to `replace` the last. */
export function setParameters(changes, { replace = false, state = null } = {}) {
  const query = new URLSearchParams(location.search)
  const before = String(query)
  for (const [name, value] of Object.entries(changes)) {
    if (value) query.set(name, value)
    else query.delete(name)
  }
  if (String(query) === before) return
  history[replace ? 'replaceState' : 'pushState'](state, '', `${location.pathname}${query.size > 0 ? '?' : ''}${query}`)
}

/** Has the input with this ID show the parameter of that name. */
export function bindInput(name) {
  const update = () => (byId(name).value = parameter(name))
  addEventListener('popstate', update)
  update()
}
