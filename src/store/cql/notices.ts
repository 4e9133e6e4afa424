import type { Session } from './session/session.js'

/** Outlasts a node's restart. */
const KEPT_SECONDS = 60
const RENEWED_MS = (KEPT_SECONDS * 1000) / 4
/** In `orders`, whose tombstones are soon dropped. No table of records has this name. */
const PARTITION = "name = 'notices' AND grp = '' AND part = ''"

/** See `Cluster.exchange`. Each node has one short-lived row. */
export class Notices {
  private posted?: { text: string; at: number }

  constructor(
    private readonly session: Session,
    private readonly node: string
  ) {}

  async exchange(text: string): Promise<string[]> {
    const { session, node, posted } = this
    const table = session.table('orders')
    const at = Date.now()
    if (text !== posted?.text || Math.abs(at - posted.at) > RENEWED_MS) {
      // A write that fails may yet be applied.
      this.posted = undefined
      const query = `UPDATE ${table} USING TTL ${KEPT_SECONDS} SET value = ? WHERE ${PARTITION} AND item = ?`
      await session.execute(query, [text, node], { timestamp: session.stamp() })
      this.posted = { text, at }
    }
    const rows = await session.read<{ item: string; value: string }>(`SELECT item, value FROM ${table} WHERE ${PARTITION}`)
    return rows.filter(({ item }) => item !== node).map(({ value }) => value)
  }
}
