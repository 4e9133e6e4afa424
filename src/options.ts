import { distance } from 'fastest-levenshtein'
import { IpnidError } from './errors.js'

export function nearest(word: string, choices: readonly string[]): string {
  const far = (choice: string): number => distance(word.toLowerCase(), choice.toLowerCase())
  return choices.reduce((best, choice) => (far(choice) < far(best) ? choice : best))
}

/** Refuses a misspelt option of a library call, which would otherwise leave its default in force. */
export function checkOptions<T extends object>(call: string, options: T, known: readonly (keyof T & string)[]): void {
  if (typeof options !== 'object' || options === null) throw new IpnidError('ERR_BAD_ARGUMENT', `${call} takes an object of options`)
  const wrong = Object.keys(options).find((name) => !(known as readonly string[]).includes(name))
  if (wrong !== undefined)
    throw new IpnidError('ERR_BAD_ARGUMENT', `${call} has no option ${JSON.stringify(wrong)}; did you mean "${nearest(wrong, known)}"?`)
}
