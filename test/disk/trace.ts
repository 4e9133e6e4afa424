/** Records what a program does to files, with strace. */
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'

const CALLS = '/^(open|openat|write|writev|pwrite64|pwritev2?|f?truncate|f(data)?sync|(rename|unlink|mkdir|link)(at2?)?|rmdir)$'

/** Goes before a command. The program stays the caller's own child, and its calls are added to `file`. */
export const tracing = (file) => [
  'strace',
  ...'-D -f -qq -A --seccomp-bpf -ttt -y -xx -s 16777216 -e signal=none'.split(' '),
  '-e',
  `trace=${CALLS}`,
  '-o',
  file
]

const bytesOf = (escaped) => Buffer.from(escaped.replaceAll('\\x', ''), 'hex')

/**
 * The calls that succeeded on paths in `folder`, in the order in which they ended: `{ kind, time, paths, bytes }`, and the `position` of a `pwrite`.
 * A sync also has `began`, the number of calls that had ended by then, since it covers no later ones.
 */
export function readTrace(file, folder) {
  const calls = []
  const unfinished = new Map()
  for (const line of readFileSync(file, 'latin1').split('\n')) {
    const [, thread, seconds, rest = ''] = /^(\d+) +([\d.]+) (.*)/.exec(line) ?? []
    if (rest.endsWith(' <unfinished ...>')) {
      unfinished.set(thread, { start: rest.slice(0, -17), began: calls.length })
      continue
    }
    const { start = '', began = calls.length } = rest.startsWith('<... ') ? unfinished.get(thread) : {}
    const [, name, args, result] = /^(\w+)\((.*)\) += (\d+)/.exec(start + rest.replace(/^<\.\.\. \w+ resumed>/, '')) ?? []
    if (!name) continue
    const strings = args.split('"').filter((_, index) => index % 2 === 1)
    const descriptor = /^\d+<([^>]*)>/.exec(args)?.[1]
    const paths = (descriptor === undefined ? strings : [descriptor]).map((path) => bytesOf(path).toString())
    if (!paths.some((path) => `${path}/`.startsWith(`${folder}/`))) continue
    const kind = name
      .replace(/at2?$|(?<=^write)v$|^f(data)?(?=sync)/, '')
      .replace('rmdir', 'unlink')
      .replace('pwrite64', 'pwrite')
    if (kind === 'open' && !args.includes('O_CREAT')) continue
    if (kind === 'ftruncate') assert.match(args, /, 0$/, 'the model of the disk only empties files')
    assert.match(kind, /^(open|p?write|ftruncate|sync|rename|unlink|mkdir|link)$/, 'the model of the disk lacks this call')
    const bytes = kind.endsWith('write') ? bytesOf(strings.join('')).subarray(0, Number(result)) : undefined
    const relative = paths.map((path) => path.slice(folder.length + 1))
    const position = kind === 'pwrite' ? Number(/\d+$/.exec(args)[0]) : undefined
    calls.push({ kind, time: 1000 * Number(seconds), paths: relative, bytes, position, began, truncates: args.includes('O_TRUNC') })
  }
  return calls
}
