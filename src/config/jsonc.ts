import { getNodeValue, parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser'
import { IpnidError } from '../errors.js'
import { decodeText } from './text.js'

/** Strings and comments are matched first, so that only a `#` or an odd space outside them is blanked. */
const BLANKED = /("(?:\\.|[^"\\\n])*"|\/\/.*|\/\*[\s\S]*?\*\/)|#.*|[^\S\n]|\u200b/g

/** The first node that would be read as something other than what its author meant, and why. */
function firstMisread(node: Node): [Node, string] | undefined {
  if (node.type === 'string' && (node.value as string).includes('\ufffd')) return [node, 'this text is not UTF-8; save the file as UTF-8']
  const seen = new Set<string>()
  for (const child of node.children ?? []) {
    if (child.type === 'property') {
      const key = child.children?.[0].value as string
      if (seen.has(key)) return [child, `${JSON.stringify(key)} is given twice`]
      seen.add(key)
    }
    const misread = firstMisread(child)
    if (misread) return misread
  }
  return undefined
}

/** A syntax error in plain words. It never quotes the file's text, which may be a secret. */
function explained(fault: string, rest: string): string {
  if (/^['‘’“”„]/.test(rest)) return 'use straight double quotes (")'
  if (rest.startsWith('```')) return 'remove the Markdown fence (```)'
  if (fault === 'InvalidSymbol') return 'this is not a number, true or false; keys and text need double quotes'
  return fault.replaceAll(/\B[A-Z][a-z]/g, ' $&').toLowerCase()
}

function refusal(text: string, file: string, offset: number, why: string): IpnidError {
  const lines = text.slice(0, offset).split('\n')
  return new IpnidError('ERR_CONFIG', `${file}, line ${lines.length}, column ${lines[lines.length - 1].length + 1}: ${why}`)
}

/** The tree is absent when the file has only comments. */
function parseObject(bytes: Buffer, file: string, ignoreRest: boolean): { text: string; tree?: Node } {
  const decoded = decodeText(bytes, file, 'ERR_CONFIG')
  // An empty file, as a failed write leaves, must not pass for the defaults, which allow every peer.
  if (decoded.trim() === '') throw new IpnidError('ERR_CONFIG', `${file} is empty; for the defaults write {} in it`)
  const text = decoded.replaceAll(BLANKED, (match, kept?: string) => kept ?? ' '.repeat(match.length))
  const errors: ParseError[] = []
  const tree = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
  const end = ignoreRest && tree && text[tree.offset + tree.length - 1] === '}' ? tree.offset + tree.length : Infinity
  // An object that is never closed has its fault at its end.
  const fault = errors.find(({ offset, error }) => offset < end || printParseErrorCode(error) === 'CloseBraceExpected')
  if (fault) throw refusal(text, file, fault.offset, explained(printParseErrorCode(fault.error), text.slice(fault.offset)))
  if (tree && tree.type !== 'object') throw refusal(text, file, tree.offset, 'expected a JSON object')
  return { text, tree }
}

/** A JSON object that may have comments (`//`, `#` and block) and trailing commas. Comments alone are an empty object. */
export function parseJsonc(bytes: Buffer, file: string): Record<string, unknown> {
  const { text, tree } = parseObject(bytes, file, false)
  if (tree === undefined) return {}
  const misread = firstMisread(tree)
  if (misread) throw refusal(text, file, misread[0].offset, misread[1])
  return getNodeValue(tree) as Record<string, unknown>
}

/** For a file that Go reads: keys may be repeated, and what follows the object is ignored. */
export function parseFirstObject(bytes: Buffer, file: string): Node {
  const { text, tree } = parseObject(bytes, file, true)
  if (tree === undefined) throw refusal(text, file, 0, 'expected a JSON object')
  return tree
}
