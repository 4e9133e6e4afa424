import { getNodeValue, parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser'
import { IpnidError } from '../errors.js'
import { decodeText } from './text.js'

/** Strings and comments are matched first, so that only a `#` or an odd space outside them is blanked. */
const BLANKED = /("(?:\\.|[^"\\\n])*"|\/\/.*|\/\*[\s\S]*?\*\/)|#.*|[^\S\n]|\u200b/g

/** The first node that would be read as something other than what its author meant, and why. */
function firstDoubt(node: Node): [Node, string] | undefined {
  if (node.type === 'string' && (node.value as string).includes('\ufffd')) return [node, 'this text is not UTF-8; save the file as UTF-8']
  const seen = new Set<string>()
  for (const child of node.children ?? []) {
    if (child.type === 'property') {
      const key = child.children?.[0].value as string
      if (seen.has(key)) return [child, `${JSON.stringify(key)} is given twice`]
      seen.add(key)
    }
    const doubt = firstDoubt(child)
    if (doubt) return doubt
  }
  return undefined
}

/** Never quotes what it found, which may be a secret. */
function explained(fault: string, rest: string): string {
  if (/^['‘’“”„]/.test(rest)) return 'use straight double quotes (")'
  if (rest.startsWith('```')) return 'remove the Markdown fence (```)'
  if (fault === 'InvalidSymbol') return 'this is not a number, true or false; keys and text need double quotes'
  return fault.replaceAll(/\B[A-Z][a-z]/g, ' $&').toLowerCase()
}

/** A JSON object that may have comments (`//`, `#` and block) and trailing commas. Comments alone are an empty object. */
export function parseJsonc(bytes: Buffer, file: string): Record<string, unknown> {
  const decoded = decodeText(bytes)
  // What a failed write leaves must not pass for the defaults, which allow every peer.
  if (decoded.trim() === '') throw new IpnidError('ERR_CONFIG', `${file} is empty; for the defaults write {} in it`)
  const text = decoded.replaceAll(BLANKED, (match, kept?: string) => kept ?? ' '.repeat(match.length))
  const refusal = (offset: number, why: string): IpnidError => {
    const lines = text.slice(0, offset).split('\n')
    return new IpnidError('ERR_CONFIG', `${file}, line ${lines.length}, column ${lines[lines.length - 1].length + 1}: ${why}`)
  }

  const errors: ParseError[] = []
  const tree = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
  if (errors.length > 0) {
    const [{ offset, error }] = errors
    throw refusal(offset, explained(printParseErrorCode(error), text.slice(offset)))
  }
  if (tree === undefined) return {}
  if (tree.type !== 'object') throw refusal(tree.offset, 'expected a JSON object')
  const doubt = firstDoubt(tree)
  if (doubt) throw refusal(doubt[0].offset, doubt[1])
  return getNodeValue(tree) as Record<string, unknown>
}
