import { Serial } from '../../../util/serial.js'
import type { Statement } from './batcher.js'

/** Lets single rows share their requests: one write is under way at a time, and the rows that come meanwhile make the next. */
export class SharedWrites {
  private readonly turns = new Serial()
  private next?: { statements: Statement[]; written: Promise<void> }

  constructor(private readonly write: (statements: Statement[]) => Promise<void>) {}

  add(statement: Statement): Promise<void> {
    if (!this.next) {
      const statements: Statement[] = []
      const written = this.turns.run(() => {
        this.next = undefined
        return this.write(statements)
      })
      this.next = { statements, written }
    }
    this.next.statements.push(statement)
    return this.next.written
  }
}
