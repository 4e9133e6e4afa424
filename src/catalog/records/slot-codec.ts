/**
 * What a lookup needs of a number's record, as the content of its slot:
 *
 *   0      1       2        3         4       8      12              16      24
 *   | kind | flags | length | length  | claim | walk | metadata's walk | depth | ContextID, metadata |
 *
 * A record that has no copy of its context, or one that is too long, has the context's name in place of the ContextID.
 */
import { outranks, type Position } from '../chain/position.js'
import type { NumberRecord, StoredNumber } from './records.js'

const [ABSENT, WITH_COPY, WITH_NAME] = [1, 2, 3]
const [ERASES, REMOVED, HAS_METADATA] = [1, 2, 4]
const BYTES_AT = 24

export function encodeSlot(record: NumberRecord | undefined, slot: Buffer): void {
  slot[0] = ABSENT
  if (!record) return
  const { claim, position, erases, copy } = record
  slot[1] = erases ? ERASES : 0
  slot.writeUInt32LE(claim, 4)
  slot.writeUInt32LE(position[0], 8)
  slot.writeDoubleLE(position[1], 16)
  const metadata = copy?.metadata?.value ?? ''
  if (!copy || BYTES_AT + Buffer.byteLength(copy.contextId, 'base64') + Buffer.byteLength(metadata, 'base64') > slot.length) {
    slot[0] = WITH_NAME
    slot[2] = slot.write(record.context, BYTES_AT, 'latin1')
    return
  }
  slot[0] = WITH_COPY
  slot[1] |= (outranks(position, copy.removal) ? 0 : REMOVED) | (copy.metadata ? HAS_METADATA : 0)
  slot[2] = slot.write(copy.contextId, BYTES_AT, 'base64')
  slot[3] = metadata === '' ? 0 : slot.write(metadata, BYTES_AT + slot[2], 'base64')
  slot.writeUInt32LE(copy.metadata?.position[0] ?? 0, 12)
}

/** The copy's positions are only as exact as a lookup needs: whether the number is removed, and the metadata's walk. */
export function decodeSlot(slot: Buffer): StoredNumber | undefined {
  if (slot[0] === ABSENT) return undefined
  const flags = slot[1]
  const claim = slot.readUInt32LE(4)
  const position: Position = [slot.readUInt32LE(8), slot.readDoubleLE(16)]
  const erases = (flags & ERASES) !== 0
  const end = BYTES_AT + slot[2]
  if (slot[0] === WITH_NAME) return { claim, position, erases, context: slot.toString('latin1', BYTES_AT, end), copy: undefined }
  const copy = {
    contextId: slot.toString('base64', BYTES_AT, end),
    metadata:
      flags & HAS_METADATA
        ? { value: slot.toString('base64', end, end + slot[3]), position: [slot.readUInt32LE(12), 0] as Position }
        : undefined,
    removal: flags & REMOVED ? position : undefined
  }
  return { claim, position, erases, context: undefined, copy }
}
