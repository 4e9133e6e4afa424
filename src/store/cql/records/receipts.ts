import type { Session } from '../session/session.js'

/** Well beyond the ten days within which the database must be repaired. */
const KEPT_SECONDS = 30 * 86_400

/**
 * Which stored commands (announces and admin commands that one node leaves for another) have been carried out. The database
 * forgets a command's deletion after three hours, and a replica that missed it then brings it back. One with a receipt is ignored.
 */
export class Receipts {
  private readonly table: string

  constructor(private readonly session: Session) {
    this.table = session.table('records')
  }

  async issue(command: string): Promise<void> {
    const query = `INSERT INTO ${this.table} (name, grp, part, item, value) VALUES ('receipts', ?, '', '', '') USING TTL ${KEPT_SECONDS}`
    await this.session.patiently(() => this.session.execute(query, [command]))
  }

  async has(command: string): Promise<boolean> {
    const query = `SELECT item FROM ${this.table} WHERE name = 'receipts' AND grp = ? AND part = ''`
    return (await this.session.read(query, [command])).length > 0
  }
}
