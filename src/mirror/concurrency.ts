/** Maps `width` items at once. After a failure it starts no more, and rejects once those under way have ended. */
export async function mapConcurrently<T, R>(items: readonly T[], width: number, task: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = []
  const errors: unknown[] = []
  let next = 0
  async function work(): Promise<void> {
    while (next < items.length && errors.length === 0) {
      const index = next++
      results[index] = await task(items[index])
    }
  }
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, () => work().catch((error: unknown) => errors.push(error))))
  if (errors.length > 0) throw errors[0]
  return results
}

export async function* inBatches<T>(items: AsyncIterable<T>, size: number): AsyncIterable<T[]> {
  const batch: T[] = []
  for await (const item of items) if (batch.push(item) === size) yield batch.splice(0)
  if (batch.length > 0) yield batch
}
