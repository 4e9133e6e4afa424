/** Files and folders at the edges of Kubo's import profiles. */
import { appendFileSync, mkdirSync, symlinkSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { fileOf, folderOf, noise } from '../support.js'

const KIB = 1024

export const PROFILES = ['unixfs-v1-2025', 'unixfs-v0-2015']

/** 1,024 files whose names have `length` bytes, and the last one's `more`. */
const namesOf = (length, more) =>
  folderOf(Object.fromEntries(Array.from({ length: 1024 }, (_, n) => [String(n).padEnd(length + (n === 1023 ? more : 0), '-'), 'x'])))

function zerosAndOne(length) {
  const file = fileOf('')
  truncateSync(file, length)
  appendFileSync(file, '1')
  return file
}

function mixed() {
  const folder = folderOf({
    big: noise('big', 1100 * KIB),
    empty: '',
    'sub/é ?.txt': 'a',
    'sub/Z': 'b',
    'sub/😀': 'c',
    'sub/ｚ': 'd',
    '.dot': 'e'
  })
  mkdirSync(join(folder, 'void'))
  symlinkSync('../outside', join(folder, 'link'))
  return folder
}

export const SAMPLES = {
  ...Object.fromEntries(
    [0, 1, 64 * KIB, 64 * KIB + 1, 256 * KIB, 256 * KIB + 1, 1024 * KIB, 1024 * KIB + 1].map((size) => [
      `${size} bytes`,
      () => fileOf(noise('file', size))
    ])
  ),
  'one leaf more than a CIDv0 node takes': () => zerosAndOne(174 * 256 * KIB),
  'links, empty folders and odd names': mixed,
  'the largest plain CIDv1 folder': () => namesOf(210, -4),
  'the smallest sharded CIDv1 folder': () => namesOf(210, -3),
  'the largest plain CIDv0 folder': () => namesOf(222, 0),
  'the smallest sharded CIDv0 folder': () => namesOf(222, 1),
  'folders in a sharded folder': () =>
    folderOf(Object.fromEntries(Array.from({ length: 1200 }, (_, n) => [`sub/${`é${n}`.padEnd(230, '-')}${n % 100 ? '' : '/in'}`, `${n}`])))
}
