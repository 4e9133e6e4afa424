import { Semaphore } from '../../../util/semaphore.js'
import type { Session } from './session.js'

/** A request costs as much as several rows do. Cassandra notes batches of over 10 partitions in its log, once a minute at most. */
export const BATCH_ROWS = 32
/** Cassandra logs a warning for each batch over 5 KiB. */
const BATCH_BYTES = 4000

export interface Statement {
  query: string
  params: unknown[]
  /** About what its keys and values take. */
  size: number
}

/** Statements that go to the database as one request. */
export class Batch {
  readonly statements: Statement[] = []
  size = 0

  /** A statement that is too large for a batch goes alone. */
  fits({ size }: Statement): boolean {
    return this.statements.length === 0 || (this.statements.length < BATCH_ROWS && this.size + size <= BATCH_BYTES)
  }

  add(statement: Statement): void {
    this.statements.push(statement)
    this.size += statement.size
  }
}

/** Sends plain writes as unlogged batches, a bounded number at once and in the order of asking. They wait out a fault. */
export class Batcher {
  bytesWritten = 0
  private readonly turns: Semaphore
  /** A full batch of one statement is prepared as a whole, which costs the database less than its statements one by one. */
  private readonly wholeBatches = new Map<string, string>()

  constructor(private readonly session: Session) {
    this.turns = new Semaphore(session.config.writesInFlight)
  }

  /** What to wait for before each `send`. Absent when that may follow at once. */
  awaitTurn(): Promise<void> | undefined {
    return this.turns.acquire()
  }

  async send({ statements, size }: Batch, timestamp?: number): Promise<void> {
    try {
      await this.session.patiently(() => this.request(statements, timestamp))
      this.bytesWritten += size
    } finally {
      this.turns.release()
    }
  }

  private request(statements: Statement[], timestamp: number | undefined): Promise<unknown> {
    const { client } = this.session
    const [{ query, params }] = statements
    if (statements.length === 1) return client.execute(query, params, { timestamp })
    if (statements.length < BATCH_ROWS || statements.some((each) => each.query !== query))
      return client.batch(statements, { logged: false, timestamp })
    let whole = this.wholeBatches.get(query)
    if (!whole) this.wholeBatches.set(query, (whole = `BEGIN UNLOGGED BATCH ${`${query}; `.repeat(BATCH_ROWS)}APPLY BATCH`))
    return client.execute(whole, ([] as unknown[]).concat(...statements.map((each) => each.params)), { timestamp })
  }

  async write(statements: Statement[], timestamp?: number): Promise<void> {
    const batches: Batch[] = []
    for (const statement of statements) {
      if (!batches.at(-1)?.fits(statement)) batches.push(new Batch())
      batches[batches.length - 1].add(statement)
    }
    await Promise.all(
      batches.map(async (batch) => {
        await this.awaitTurn()
        await this.send(batch, timestamp)
      })
    )
  }
}
