import { listNumber } from '../../store/store.js'
import { sleep } from '../../util/clock.js'
import type { RecordStore } from '../records/record-store.js'
import { keys } from '../records/records.js'

const ADS_BETWEEN_PAUSES = 256

/** Each advertisement that a publisher has a record of, with its number in the history. It pauses now and then for other work. */
export async function* historyOf(
  recordStore: RecordStore,
  publisher: string,
  signal?: AbortSignal
): AsyncIterable<[number: number, cid: string]> {
  let count = 0
  await recordStore.flushed(publisher)
  for await (const [item, cid] of recordStore.rows(keys.history(publisher, 0))) {
    signal?.throwIfAborted()
    if (++count % ADS_BETWEEN_PAUSES === 0) await sleep(recordStore.clock, 0, signal)
    yield [listNumber(item), cid]
  }
}
