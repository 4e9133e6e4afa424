/**
 * `{ ...record, ...changes }`, for hot paths. Where a spread adds a field, Node 20 gives every copy a shape of its own:
 * that is seven times slower, slows all who read the copy, and leaves garbage that only a full collection frees.
 */
export function changed<T extends object>(record: T, changes: NoInfer<Partial<T>>): T {
  return Object.assign({}, record, changes)
}
