import assert from 'node:assert/strict'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { root } from './support/paths.js'

const AT_ROOT = ['README.md', 'CHANGELOG.md', 'SECURITY.md', 'CONTRIBUTING.md']
const PAGES = [...AT_ROOT, ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)].filter((name) => name.endsWith('.md'))

const prose = (file) => readFileSync(file, 'utf8').replaceAll(/^```.*?^```$/gms, '')

/** As GitHub makes them from the headings. */
const anchorsOf = (file) =>
  [...prose(file).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replaceAll(/[^\w -]/g, '')
      .replaceAll(' ', '-')
  )

test('every link inside the manual leads to a file, and to a heading that it has', () => {
  const links = PAGES.flatMap((page) => [...prose(join(root, page)).matchAll(/]\((?!https?:)(.*?)\)/g)].map(([, link]) => ({ page, link })))
  const broken = links.filter(({ page, link }) => {
    const [path, anchor] = link.split('#')
    const file = path ? join(root, dirname(page), path) : join(root, page)
    return !existsSync(file) || (anchor !== undefined && !anchorsOf(file).includes(anchor))
  })
  assert.ok(links.length > 50)
  assert.deepEqual(broken, [])
})

test('the README lists every page', () => {
  const readme = prose(join(root, 'README.md'))
  assert.deepEqual(
    PAGES.slice(1).filter((page) => !readme.includes(`](${page}`)),
    []
  )
})
