/** The database reads a request's partitions in one thread, and a slow one holds up the rest. More are no cheaper, and Scylla refuses over 100. */
const KEYS_AT_ONCE = 16

interface Request<Key, Rows> {
  keys: Key[]
  rows: PromiseWithResolvers<Rows>
}

/**
 * Lets reads that are asked for together share one request, which costs little more than one of them alone.
 * A request goes out when it is full, or at the end of this turn of the event loop. No read joins one that has gone out.
 */
export class SharedReads<Key, Rows> {
  private readonly open = new Map<unknown, Request<Key, Rows>>()

  /** `read` may be given a key more than once. */
  constructor(private readonly read: (keys: Key[]) => Promise<Rows>) {}

  /** The rows of this key, among those of other keys of the same `kind`. */
  ask(kind: unknown, key: Key): Promise<Rows> {
    let request = this.open.get(kind)
    if (!request) {
      if (this.open.size === 0) setImmediate(() => this.open.forEach((each, itsKind) => this.send(itsKind, each)))
      this.open.set(kind, (request = { keys: [], rows: Promise.withResolvers() }))
    }
    if (request.keys.push(key) === KEYS_AT_ONCE) this.send(kind, request)
    return request.rows.promise
  }

  private send(kind: unknown, { keys, rows }: Request<Key, Rows>): void {
    this.open.delete(kind)
    rows.resolve(this.read(keys))
  }
}
