/** A set of advertisement numbers, as one bit for each up to the highest. A `Set` holds at most 2 ** 24, and a run may have more. */
export type NumberBits = Uint8Array

export const NO_NUMBERS: NumberBits = new Uint8Array(0)

export function numberBits(lists: Int32Array[]): NumberBits {
  let highest = -1
  for (const list of lists) for (const number of list) highest = Math.max(highest, number)
  const bits = new Uint8Array((highest >> 3) + 1)
  for (const list of lists) for (const number of list) bits[number >> 3] |= 1 << (number & 7)
  return bits
}

export function hasNumber(bits: NumberBits, number: number): boolean {
  return number >> 3 < bits.length && (bits[number >> 3] & (1 << (number & 7))) !== 0
}
