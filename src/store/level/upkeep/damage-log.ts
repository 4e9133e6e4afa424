import type { Logger } from '../../../log.js'
import { type Damage, type DamageLog, listItem } from '../../store.js'
import type { RecordDatabase } from '../records/database.js'

const PREFIX = '!damage '
/** How long repaired damage stays on show. */
const KEPT_MS = 7 * 24 * 3600_000

const rowOf = (damage: Damage): [string, string] => [PREFIX + listItem(damage.id), JSON.stringify(damage)]
const isExpired = ({ mended }: Damage): boolean => mended !== undefined && Date.now() - mended > KEPT_MS

/** The store's losses, kept among its records and in memory. It takes reports before it is loaded, since opening the records may find one. */
export class LevelDamageLog implements Pick<DamageLog, 'list' | 'update'> {
  private readonly entries = new Map<number, Damage>()
  private database!: RecordDatabase

  constructor(private readonly logger: Logger) {}

  async load(database: RecordDatabase): Promise<void> {
    this.database = database
    for (const [key, value] of await database.range(PREFIX, '!damage!', Infinity)) {
      const damage = JSON.parse(value) as Damage
      if (isExpired(damage)) database.stage([key, undefined])
      else this.entries.set(damage.id, damage)
    }
  }

  list(): readonly Damage[] {
    return [...this.entries.values()].filter((damage) => !isExpired(damage)).sort((a, b) => a.id - b.id)
  }

  /** Lists the damage at once. The caller writes the result in one batch with the change that drops the damaged file. */
  report(found: Pick<Damage, 'lost' | 'reason' | 'numbers'>): [key: string, value: string] {
    // A disk that takes no writes shows the same damage at each try.
    const known = this.list().find(({ reason, firstNumber }) => reason === found.reason && firstNumber === undefined)
    if (known && found.lost === 'records') return rowOf(known)
    const time = Date.now()
    const damage = { id: Math.max(time, (this.list().at(-1)?.id ?? 0) + 1), time, ...found }
    this.entries.set(damage.id, damage)
    this.logger.error(
      { code: 'ERR_STORE_CORRUPT', lost: found.lost, error: found.reason },
      'the store is damaged; what is lost will be fetched again'
    )
    return rowOf(damage)
  }

  async update(damage: Damage): Promise<void> {
    await this.database.write([rowOf(damage)])
    this.entries.set(damage.id, damage)
  }
}
