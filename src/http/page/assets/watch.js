/** Keeps a part of the page up with the indexer. */
import { byId } from './dom.js'
import { noteTrouble } from './notice.js'
import { keepingFocus } from './place.js'
import { ask, SILENT } from './requests.js'

/** After this long without an answer the page says so, and goes on waiting. */
const PATIENCE = 3000
const RETRY_PAUSE = 2000

const underWay = new Set()

/** Resolves once all that has been asked is shown, or is overdue. */
export const answered = () => Promise.race([Promise.all(underWay), new Promise((resolve) => setTimeout(resolve, PATIENCE))])

/**
 * Asks for `path()` while the page is visible and there is one: now, and again after each `pause` or trouble.
 * Returns the function that asks at once.
 *
 *   onQuestion()      the path has changed
 *   onAnswer(answer)
 *   onFailure(text)   there is no answer to show; a refusal is followed by `hint`
 *   areas             the IDs of what is dimmed while an answer cannot be renewed
 */
export function watch({ path, pause, areas, hint, onQuestion, onAnswer, onFailure }) {
  let request
  let timer
  let question
  let hasAnswer = false

  function report({ answer, refusal, trouble }) {
    if (!trouble) hasAnswer = Boolean(answer)
    noteTrouble(path, trouble)
    if (answer) keepingFocus(() => onAnswer(answer))
    else if (!hasAnswer && question) onFailure?.(refusal ? `${refusal} ${hint}` : 'No answer yet.')
    for (const id of areas) byId(id).classList.toggle('stale', hasAnswer && Boolean(trouble))
  }

  async function askOnce(mine) {
    timer = setTimeout(report, PATIENCE, { trouble: SILENT })
    const outcome = await ask(question, mine)
    if (mine !== request) return
    clearTimeout(timer)
    if (outcome.trouble) timer = setTimeout(refresh, Math.max(RETRY_PAUSE, (outcome.retryAfter ?? 0) * 1000))
    else if (pause) timer = setTimeout(refresh, pause)
    report(outcome)
  }

  function refresh() {
    clearTimeout(timer)
    request?.abort()
    request = new AbortController()
    if (path() !== question) {
      question = path()
      hasAnswer = false
      onQuestion?.()
    }
    if (!question) return report({})
    if (document.hidden) return
    const asking = askOnce(request).finally(() => underWay.delete(asking))
    underWay.add(asking)
  }

  document.addEventListener('visibilitychange', refresh)
  addEventListener('popstate', refresh)
  refresh()
  return refresh
}
