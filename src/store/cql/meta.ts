import type { QueryOptions } from 'cassandra-driver'
import type { Session } from './session/session.js'

/** Small named values: the version, the counter of numbers, and how far the collector and a migration are. */
export class Meta {
  private readonly table: string

  constructor(private readonly session: Session) {
    this.table = session.table('meta')
  }

  async get(name: string, options?: QueryOptions): Promise<string | undefined> {
    return (await this.session.read<{ value: string }>(`SELECT value FROM ${this.table} WHERE name = ?`, [name], options)).at(0)?.value
  }

  async all(): Promise<Map<string, string>> {
    return new Map(
      (await this.session.read<{ name: string; value: string }>(`SELECT name, value FROM ${this.table}`)).map(({ name, value }) => [
        name,
        value
      ])
    )
  }

  /** A name is written either with this or with `swap`, never with both. */
  async set(name: string, value: string): Promise<void> {
    await this.session.execute(`INSERT INTO ${this.table} (name, value) VALUES (?, ?)`, [name, value])
  }

  swap(name: string, before: string | undefined, value: string): Promise<boolean> {
    return before === undefined
      ? this.session.applied(`INSERT INTO ${this.table} (name, value) VALUES (?, ?) IF NOT EXISTS`, [name, value])
      : this.session.applied(`UPDATE ${this.table} SET value = ? WHERE name = ? IF value = ?`, [value, name, before])
  }
}
