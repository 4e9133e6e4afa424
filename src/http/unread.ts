import type { ServerResponse } from 'node:http'

/** About 300 MiB of find records. */
const MOST_ITEMS = 2_000_000

/** The lists whose answers wait for their clients to read, the longest wait first. Several answers may share one list. */
const waiting = new Map<readonly unknown[], Set<ServerResponse>>()
let items = 0

function forget(list: readonly unknown[]): void {
  if (waiting.delete(list)) items -= list.length
}

/** Counts a list while its answer is `unread`. When all such lists are too long together, those that have waited longest are cut off. */
export async function whileUnread(list: readonly unknown[], response: ServerResponse, unread: Promise<void>): Promise<void> {
  const responses = waiting.get(list) ?? new Set()
  forget(list)
  for (const [oldest, theirs] of waiting) {
    if (items + list.length <= MOST_ITEMS) break
    forget(oldest)
    for (const each of theirs) each.destroy()
  }
  waiting.set(list, responses.add(response))
  items += list.length
  await unread
  responses.delete(response)
  if (responses.size === 0 && waiting.get(list) === responses) forget(list)
}
