import type { SlotFile } from '../../store/level/slots/slot-file.js'
import type { RecordStore } from './record-store.js'
import { keys, type NumberRecord, type StoredNumber } from './records.js'
import { decodeSlot, encodeSlot } from './slot-codec.js'

/** Keeps a store's slots equal to the numbers' records. A commit is in them when it returns. */
export function keepSlots(slots: SlotFile, recordStore: RecordStore): void {
  recordStore.onEdit(({ key, value }) => {
    if (key.table === 'numbers') slots.put(Number(key.group), (content) => encodeSlot(value as NumberRecord | undefined, content))
  })
  slots.fillWith(async (number) => {
    const record = await recordStore.get(keys.number(number))
    return (content) => encodeSlot(record, content)
  })
}

/** A number's record, as far as a lookup needs it. */
export async function readNumber(slots: SlotFile, recordStore: RecordStore, number: number): Promise<StoredNumber | undefined> {
  const fetching = slots.fetch(number)
  if (fetching) await fetching
  const content = slots.read(number)
  if (content) return decodeSlot(content)
  await slots.fill(number)
  return recordStore.getNumber(number)
}
