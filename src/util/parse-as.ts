/** JSON of this shape, or nothing for any other text. */
export function parseAs<T>(shape: { parse(value: unknown): T }, text: string): T | undefined {
  try {
    return shape.parse(JSON.parse(text))
  } catch {
    return undefined
  }
}
