/** Asks the indexer, and words each failure: its cause, and what to do. */

const TIMEOUT = 30_000
const AGAIN = 'This page keeps trying; if it lasts, tell the operator.'

export const SILENT = `The indexer does not answer: it may be overloaded or stuck, or your connection slow. ${AGAIN}`
const UNREACHABLE = `The indexer does not answer: it may be down, or your connection may be. ${AGAIN}`
const FOREIGN = 'Something other than the indexer has answered, such as a login page. Reload this page.'

function troubleOf(status, retryAfter) {
  if (status === 429)
    return `Too many requests have come from your address (HTTP 429). This page asks again in ${retryAfter} s. Close other copies of it.`
  if (status === 502 || status === 504) return `The indexer does not answer the proxy before it (HTTP ${status}): it may be down. ${AGAIN}`
  if (status === 503) return `The indexer is not ready (HTTP 503): it may be starting or overloaded, or have lost its store. ${AGAIN}`
  if (status >= 500) return `The indexer has failed to answer (HTTP ${status}). Its operator finds the cause in the log.`
  return `The request was refused (HTTP ${status}), perhaps by a proxy. Reload this page; if it lasts, tell the operator.`
}

async function outcomeOf(response) {
  const { ok, status, headers } = response
  const text = (await response.text()).trim()
  const type = headers.get('content-type') ?? ''
  if (ok) return type.startsWith('application/json') ? { answer: JSON.parse(text) } : { trouble: FOREIGN }
  if (status === 414 || status === 431) return { refusal: 'That is too long.' }
  // The indexer refuses in one line of text, and a proxy with a page.
  if ([400, 404, 422].includes(status) && type.startsWith('text/plain'))
    return { refusal: `${text.replace(/^./, (first) => first.toUpperCase())}.` }
  const retryAfter = Math.min(Number(headers.get('retry-after')) || (status === 429 ? 5 : 0), 300)
  return { trouble: troubleOf(status, retryAfter), retryAfter }
}

/**
 * Resolves to the `answer`, to a `refusal` of what was asked, or to the `trouble` that kept the indexer from answering,
 * with `retryAfter` in seconds. `request` is its AbortController.
 */
export async function ask(path, request) {
  const timer = setTimeout(() => request.abort(), TIMEOUT)
  try {
    return await outcomeOf(await fetch(path, { cache: 'no-store', signal: request.signal }))
  } catch (error) {
    return { trouble: request.signal.aborted ? SILENT : error instanceof SyntaxError ? FOREIGN : UNREACHABLE }
  } finally {
    clearTimeout(timer)
  }
}
