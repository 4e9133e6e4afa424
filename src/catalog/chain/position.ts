/**
 * Where an advertisement stands in its chain: the walk that found it, and its distance back from that walk's head.
 * A later walk ranks higher; inside a walk, nearer the head ranks higher. docs/design.md tells why.
 */
export type Position = readonly [walk: number, depth: number]

/** A value, and the position of the advertisement that set it. */
export interface Ranked<T> {
  readonly value: T
  readonly position: Position
}

/** Anything outranks nothing. */
export function outranks(a: Position, b: Position | undefined): boolean {
  return !b || a[0] > b[0] || (a[0] === b[0] && a[1] < b[1])
}

/** Highest position wins. */
export function higher<T>(held: Ranked<T> | undefined, value: T, position: Position): Ranked<T> | undefined {
  return outranks(position, held?.position) ? { value, position } : held
}

/** The value, unless it was set from below the chain's floor. */
export function valueAboveFloor<T>(ranked: Ranked<T> | undefined, floor: number): T | undefined {
  return ranked && ranked.position[0] >= floor ? ranked.value : undefined
}
