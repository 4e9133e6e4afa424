import { readFile } from 'node:fs/promises'
import { decodeText } from '../src/config/text.js'

/** Reads the JSON that one command has left in the data folder for another. Undefined if it is absent or damaged, as no command depends on it. */
export async function readStateFile<T>(file: string): Promise<T | undefined> {
  try {
    return JSON.parse(decodeText(await readFile(file))) as T
  } catch {
    return undefined
  }
}
