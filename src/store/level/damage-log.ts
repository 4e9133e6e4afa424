import type { Logger } from '../../log.js'
import { type Damage, type DamageLog, listItem } from '../store.js'
import type { Put, RecordDatabase } from './database.js'

const PREFIX = '!damage '
/** How long mended damage stays on show. */
const KEPT_MS = 7 * 24 * 3600_000

const keyOf = ({ id }: Damage): string => PREFIX + listItem(id)
const isExpired = ({ mended }: Damage): boolean => mended !== undefined && Date.now() - mended > KEPT_MS

/** The store's losses, kept among its records and in memory. */
export class LevelDamageLog implements DamageLog {
  readonly countPostings: DamageLog['countPostings']
  private readonly database: RecordDatabase
  private readonly logger: Logger
  private entries: Damage[] = []

  private constructor(database: RecordDatabase, logger: Logger, countPostings: DamageLog['countPostings']) {
    this.database = database
    this.logger = logger
    this.countPostings = countPostings
  }

  static async load(database: RecordDatabase, logger: Logger, countPostings: DamageLog['countPostings']): Promise<LevelDamageLog> {
    const log = new LevelDamageLog(database, logger, countPostings)
    for (const [key, value] of await database.range(PREFIX, '!damage!', Infinity)) {
      const damage = JSON.parse(value) as Damage
      if (isExpired(damage)) database.stage([key, undefined])
      else log.entries.push(damage)
    }
    return log
  }

  list(): readonly Damage[] {
    return this.entries.filter((damage) => !isExpired(damage))
  }

  /** Lists the damage at once. The caller writes the result in one batch with the change that drops the damaged file. */
  report(found: Pick<Damage, 'lost' | 'reason' | 'numbers'>): Put {
    const time = Date.now()
    const damage = { id: Math.max(time, (this.entries.at(-1)?.id ?? 0) + 1), time, ...found }
    this.entries.push(damage)
    this.logger.error(
      { code: 'ERR_STORE_CORRUPT', lost: found.lost, error: found.reason },
      'the store is damaged; what is lost will be fetched again'
    )
    return [keyOf(damage), JSON.stringify(damage)]
  }

  async update(damage: Damage): Promise<void> {
    await this.database.write([[keyOf(damage), JSON.stringify(damage)]])
    this.entries = this.entries.map((each) => (each.id === damage.id ? damage : each))
  }
}
