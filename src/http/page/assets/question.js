/** A form with one input, whose answer is never left standing under another question. */
import { bindInput, parameter, setParameters } from './address.js'
import { byId } from './dom.js'
import { watch } from './watch.js'

/** `name` is the input's ID and its parameter. `onText(text, className)` replaces the answer. The other options are those of `watch`. */
export function startQuestion(name, { path, onText, ...options }) {
  const refresh = watch({
    ...options,
    path: () => parameter(name) && path + encodeURIComponent(parameter(name)),
    onQuestion: () => onText(parameter(name) && 'Asking…', 'quiet'),
    onFailure: (text) => onText(text, 'error')
  })
  bindInput(name)
  byId(name).form.addEventListener('submit', (event) => {
    event.preventDefault()
    setParameters({ [name]: byId(name).value.trim() })
    refresh()
  })
}
