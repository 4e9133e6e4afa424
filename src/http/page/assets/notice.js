/** The notice that stays in view: why the indexer gives no answer, or else what state it is in. */
import { say } from './dom.js'

const troubles = new Map()
let state = ''

const showNotice = () => say('notice', [...troubles.values()].find(Boolean) ?? state)

/** Without `text`, the trouble of `source` is over. */
export function noteTrouble(source, text) {
  troubles.set(source, text)
  showNotice()
}

export function noteState(text) {
  state = text
  showNotice()
}
