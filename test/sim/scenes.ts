/** Appends `count` additions, each with a context and a list of its own. Every list also has the `shared` names. */
export function grow(publisher, count, shared) {
  return Array.from({ length: count }, () => publisher.append({ context: `context ${publisher.ads.size}`, list: publisher.list(shared) }))
}
