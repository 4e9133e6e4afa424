import type { Edit } from './forms/form.js'

/** The edits that gather for one write of an owner. */
export class NextWrite {
  readonly edits = new Map<string, Edit>()
  readonly written = Promise.withResolvers<void>()
  /** Somebody waits for it, so it does not linger. */
  isAwaited = false
  /** How often its time to linger has run out. */
  overdue = 0
  /** How many of its edits put an advertisement into the queue `pending`. */
  pendingRows = 0
  private woken?: PromiseWithResolvers<void>

  constructor() {
    // The failure of a write that nobody waits for must not be an unhandled rejection.
    this.written.promise.catch(() => {})
  }

  add(edit: Edit): void {
    const { table, text } = edit.key
    if (table === 'pending') this.pendingRows += Number(edit.value !== undefined) - Number(this.edits.get(text)?.value !== undefined)
    this.edits.set(text, edit)
  }

  /** Resolves at the next `wake`. */
  nonePending(): Promise<void> {
    return (this.woken ??= Promise.withResolvers()).promise
  }

  /** Is called when the pending rows are gone, or can no longer change. */
  wake(): void {
    this.woken?.resolve()
    this.woken = undefined
  }
}
