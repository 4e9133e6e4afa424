/** Results go to standard output, remarks to standard error. Nothing that a peer wrote may steer the terminal. */
import type { Command } from 'commander'
import { withoutLogins } from '../src/errors.js'

/** Control characters, line separators and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
}

/** One line in which every control character is spelled out. */
export function safeText(text: string): string {
  return text.replaceAll(UNSAFE, escaped)
}

export function print(line = ''): void {
  process.stdout.write(`${safeText(line)}\n`)
}

export function note(line: string): void {
  process.stderr.write(`${safeText(withoutLogins(line))}\n`)
}

/** One JSON value on one line. The escapes of `safeText` are JSON's own, so the value is unchanged. */
export function printJson(value: unknown): void {
  print(JSON.stringify(value))
}

/** Columns aligned on the left; the first row is the heading. */
export function printTable(rows: string[][]): void {
  const cells = rows.map((row) => row.map(safeText))
  const widths = cells[0].map((_, column) => cells.reduce((widest, row) => Math.max(widest, row[column].length), 0))
  for (const row of cells)
    print(
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd()
    )
}

/** A `Label: value` line for each value that is set. */
export function printFields(fields: Record<string, string | undefined>): void {
  for (const [label, value] of Object.entries(fields)) if (value) print(`${label}: ${value}`)
}

export function formatCount(count: number): string {
  return count.toLocaleString('en-US')
}

/** `1 run`, `2,000 runs`, `3 entries`. */
export function counted(count: number, noun: string): string {
  const plural = `${noun.replace(/y$/, 'ie').replace(/sh$/, 'she')}s`
  return `${formatCount(count)} ${count === 1 ? noun : plural}`
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4)
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGT'[power - 1]}iB`
}

/** Ends a command's `--help` with these command lines. */
export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText('after', `\nExample${examples.length > 1 ? 's' : ''}:\n${examples.map((line) => `  ${line}`).join('\n')}`)
}
