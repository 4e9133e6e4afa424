/** A Go program's JSON settings, read as encoding/json reads them into a struct. */
import { getNodeValue, type Node } from 'jsonc-parser'

const NANOSECONDS: Record<string, number> = { ns: 1, us: 1e3, µs: 1e3, μs: 1e3, ms: 1e6, s: 1e9, m: 6e10, h: 36e11 }
const TERM = /(\d+\.?\d*|\.\d+)(ns|[uµμm]s|[smh])/g

/** As time.ParseDuration, in milliseconds; NaN for what that refuses. */
function parseDuration(text: string): number {
  const terms = text.replace(/^[-+]/, '')
  if (terms === '0') return 0
  if (terms === '' || terms.replaceAll(TERM, '') !== '') return NaN
  const sum = [...terms.matchAll(TERM)].reduce((total, [, amount, unit]) => total + Number(amount) * NANOSECONDS[unit], 0)
  return (text.startsWith('-') ? -1 : 1) * Math.ceil(sum / 1e6)
}

/** Go writes every key; these values mean that it is not set. */
function isZero(node: Node): boolean {
  return node.type === 'array' ? node.children?.length === 0 : !node.value || node.value === '0s'
}

/** The settings by dotted key. A key matches in any case, and the last one counts. Reading a key removes it, which leaves the unused ones. */
export class GoSettings {
  readonly #left = new Map<string, { key: string; node: Node }>()

  constructor(object: Node) {
    this.#add(object, '')
  }

  has(key: string): boolean {
    return this.#left.has(key.toLowerCase())
  }

  boolean(key: string): boolean | undefined {
    return this.#take(key, 'boolean', 'true or false')?.value as boolean | undefined
  }

  number(key: string): number | undefined {
    return this.#take(key, 'number', 'a number')?.value as number | undefined
  }

  /** Undefined also when it is empty. */
  text(key: string): string | undefined {
    return (this.#take(key, 'string', 'text')?.value as string | undefined) || undefined
  }

  /** In milliseconds. */
  duration(key: string): number | undefined {
    const node = this.#take(key, 'string', 'a duration such as "1h30m"')
    const value = node && parseDuration(node.value as string)
    if (Number.isNaN(value)) throw new Error(`${key} must be a duration such as "1h30m"`)
    return value
  }

  /** Undefined also when it is empty. */
  texts(key: string): string[] | undefined {
    return this.#items(key, 'string', 'a list of texts')?.map((node) => getNodeValue(node) as string)
  }

  objects(key: string): GoSettings[] | undefined {
    return this.#items(key, 'object', 'a list of objects')?.map((node) => new GoSettings(node))
  }

  /** The keys of the objects in a list, whose settings are then read as `key[0].…`. An object stands for a list of one. */
  sections(key: string): string[] {
    const items = this.#items(key, 'object', 'an object or a list of objects')
    for (const [index, item] of items?.entries() ?? []) this.#add(item, `${key}[${index}].`)
    return items?.map((_, index) => `${key}[${index}]`) ?? [key]
  }

  ignore(key: string): void {
    this.#left.delete(key.toLowerCase())
  }

  /** The keys that are set and were not read. */
  unused(): string[] {
    return [...this.#left.values()].filter(({ node }) => !isZero(node)).map(({ key }) => key)
  }

  #items(key: string, type: Node['type'], kind: string): Node[] | undefined {
    const items = this.#take(key, 'array', kind)?.children ?? []
    if (items.some((item) => item.type !== type)) throw new Error(`${key} must be ${kind}`)
    return items.length > 0 ? items : undefined
  }

  #take(key: string, type: Node['type'], kind: string): Node | undefined {
    const node = this.#left.get(key.toLowerCase())?.node
    this.#left.delete(key.toLowerCase())
    if (node === undefined || node.type === 'null') return undefined
    if (node.type !== type) throw new Error(`${key} must be ${kind}`)
    return node
  }

  #add(object: Node, prefix: string): void {
    for (const { children: [name, node] = [] } of object.children ?? []) {
      const key = prefix + (name.value as string)
      const earlier = this.#left.get(key.toLowerCase())?.node
      if (node.type === 'object') this.#add(node, `${key}.`)
      // Null empties a list, and leaves any other value as it was.
      else if (node.type !== 'null' || earlier === undefined || earlier.type === 'array') this.#left.set(key.toLowerCase(), { key, node })
    }
  }
}
