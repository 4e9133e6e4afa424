import { setFlagsFromString } from 'node:v8'

/**
 * On a large machine V8 lets a heap grow to four times its live objects between full collections, and the garbage
 * holds on to buffers too. This bounds it, for ipnid's own commands alone: a program that embeds ipnid tunes its own heap.
 * Once a flag is set V8 refuses the compiled code that Node has of its own modules, so they load more slowly.
 */
export function boundHeapGrowth(): void {
  if (!process.execArgv.some((flag) => /^--heap.growing.percent/.test(flag))) setFlagsFromString('--heap-growing-percent=40')
}
