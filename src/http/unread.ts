import type { ServerResponse } from 'node:http'

/** The lists whose answers wait for their clients to read, the longest wait first. Several answers may share one list. */
const waiting = new Map<readonly unknown[], Set<ServerResponse>>()
let items = 0

function forget(list: readonly unknown[]): void {
  if (waiting.delete(list)) items -= list.length
}

/** Counts a list while its answer is `unread`. When all such lists have over `mostItems` together, those that have waited longest are cut off. */
export async function whileUnread(
  list: readonly unknown[],
  response: ServerResponse,
  mostItems: number,
  unread: Promise<void>
): Promise<void> {
  const responses = waiting.get(list) ?? new Set()
  forget(list)
  for (const [oldest, theirs] of waiting) {
    if (items + list.length <= mostItems) break
    forget(oldest)
    for (const each of theirs) each.destroy()
  }
  waiting.set(list, responses.add(response))
  items += list.length
  await unread
  responses.delete(response)
  if (responses.size === 0 && waiting.get(list) === responses) forget(list)
}
