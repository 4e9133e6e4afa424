/** Keeps the reader's place: the focus when a refresh moves rows, and the focus and the scroll position after Back or a reload. */
import { byId } from './dom.js'

const controlsIn = (area) => [...area.querySelectorAll('a, button')]

/** Describes the element that has the focus, so that its successor can be found. */
function markFocus() {
  const focused = document.activeElement
  const area = focused?.closest('[id]')
  if (!area) return undefined
  const { top, bottom } = focused.getBoundingClientRect()
  const isWatched = focused.matches(':focus-visible') && bottom > 0 && top < innerHeight
  return { area: area.id, href: focused.getAttribute('href'), index: controlsIn(area).indexOf(focused), isWatched }
}

/** Focuses the same link, or else what has taken its place. It scrolls only for one who was following it with the keyboard. */
function refocus({ area, href, index, isWatched }) {
  const controls = controlsIn(byId(area))
  const same = href && [controls[index], ...controls].find((control) => control?.getAttribute('href') === href)
  const successor = index < 0 ? byId(area) : same || (controls[index] ?? controls.at(-1))
  successor?.focus({ preventScroll: !isWatched })
}

export function keepingFocus(update) {
  const focused = document.activeElement
  const mark = markFocus()
  update()
  if (mark && !focused.isConnected) refocus(mark)
}

/** The browser would restore the position before the answers have come and made the page long enough. `answered()` waits for them. */
export function keepPlace(answered) {
  let isRestoring = false

  function save() {
    if (!isRestoring) history.replaceState({ ...history.state, place: { top: scrollY, focus: markFocus() } }, '')
  }

  async function restore() {
    const place = history.state?.place
    if (!place) return
    const { href } = location
    isRestoring = true
    await answered()
    isRestoring = false
    if (location.href !== href) return
    scrollTo(0, place.top)
    if (place.focus) refocus(place.focus)
  }

  history.scrollRestoration = 'manual'
  // Every step to another address begins with a click, also when a key makes it.
  for (const type of ['click', 'scrollend']) addEventListener(type, save, { capture: true })
  addEventListener('popstate', restore)
  void restore()
}
