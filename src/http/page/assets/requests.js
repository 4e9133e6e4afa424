/** What the page asks of the indexer, and what it keeps in its own address. */

export async function ask(path) {
  const response = await fetch(path, { cache: 'no-store' })
  if (!response.ok) throw new Error((await response.text()).trim())
  return response.json()
}

/**
 * Asks for `path()` now and then again after each `pause`, while the page is visible and `path()` gives one.
 * Returns the function that asks at once, after which earlier answers are dropped.
 */
export function watch(path, pause, onAnswer, onFailure) {
  let latest = 0
  let timer
  async function refresh() {
    clearTimeout(timer)
    const mine = ++latest
    if (document.hidden || !path()) return
    const { answer, error } = await ask(path()).then(
      (value) => ({ answer: value }),
      (failure) => ({ error: failure })
    )
    if (mine !== latest) return
    timer = setTimeout(refresh, pause)
    if (error) onFailure(error)
    else onAnswer(answer)
  }
  document.addEventListener('visibilitychange', refresh)
  void refresh()
  return refresh
}

export const parameter = (name) => new URLSearchParams(location.search).get(name) ?? ''

/** Keeps a value in the page's address, so that a reload, a shared link and the back button show the same. An empty value is removed. */
export function setParameters(changes) {
  const query = new URLSearchParams(location.search)
  for (const [name, value] of Object.entries(changes)) {
    if (value) query.set(name, value)
    else query.delete(name)
  }
  history.replaceState(null, '', `${location.pathname}${query.size > 0 ? '?' : ''}${query}`)
}
