/**
 * Bundles the compiled daemon into dist/bundle. Its first answer needs about 500 modules, and finding and linking them one by one
 * takes Node longer than all the rest of a start. The other commands, the library and most threads run from dist/cmd and dist/src.
 */
import { readdirSync, readFileSync } from 'node:fs'
import { basename, dirname, join, relative, resolve } from 'node:path'
import { build } from 'rolldown'

const FOLDER = resolve('dist/bundle')

/** These are copied in, with all that they import. Every other package is loaded from node_modules. */
const COPIED = [
  // What the first answer needs.
  /^(@exodus\/bytes|@multiformats\/multiaddr|commander|fastest-levenshtein|jsonc-parser|level|lru-cache|multiformats)(\/|$)/,
  /^(negotiator|snappyjs|zod)(\/|$)/,
  // The CIDs that these decode must be of the copied class, as `instanceof` tells a link from a map.
  /^(@ipld\/[^/]+|cborg)(\/|$)/
]

const packageFolderOf = (file) => /^.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(file.replace(/^\0.*/, ''))?.[0]
const isOurs = (file) => !relative('dist', file).startsWith('..')

const packages = {
  name: 'packages',
  resolveId(name, importer) {
    if (!importer) return null
    // It finds the native module by its own place.
    if (name === './binding' && basename(dirname(importer)) === 'classic-level') return { id: 'classic-level/binding.js', external: true }
    return isOurs(importer) && !/^[.\0]/.test(name) && !COPIED.some((pattern) => pattern.test(name)) ? false : null
  }
}

/** An `import` of node:http reads all its exports, and from Node 22 on its WebSocket loads undici, which takes 40 ms. */
const plainHttp = {
  name: 'plain-http',
  resolveId: (name) => (name === 'node:http' ? '\0http.cjs' : null),
  load: (file) => (file === '\0http.cjs' ? "module.exports = process.getBuiltinModule('node:http')" : null)
}

/** A module finds its threads' scripts and other files from its own URL, so it keeps that. */
const ownUrls = {
  name: 'own-urls',
  transform: {
    filter: { code: 'import.meta.url' },
    handler(code, file) {
      if (!isOurs(file)) return null
      const path = relative(FOLDER, file).replaceAll('\\', '/')
      return code.replaceAll('import.meta.url', `new URL(${JSON.stringify(path)}, import.meta.url).href`)
    }
  }
}

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file))
  return [`${name} ${version} (${license})`, ...files.map((file) => readFileSync(join(folder, file), 'utf8').trim())].join('\n\n')
}

const licences = {
  name: 'licences',
  generateBundle() {
    const folders = new Set([...this.getModuleIds()].filter((file) => !isOurs(file)).map(packageFolderOf))
    const notices = [...folders]
      .filter(Boolean)
      .map(noticeOf)
      .sort((a, b) => a.localeCompare(b))
    this.emitFile({ type: 'asset', fileName: 'LICENSES.txt', source: `${notices.join('\n\n----\n\n')}\n` })
  }
}

const shared = {
  platform: 'node',
  // jsonc-parser's CommonJS form cannot be bundled.
  resolve: { mainFields: ['module', 'main'] },
  plugins: [plainHttp, packages, ownUrls],
  output: { dir: FOLDER, comments: false }
}

await build({
  ...shared,
  input: { daemon: 'dist/cmd/daemon-only.js' },
  plugins: [...shared.plugins, licences],
  output: { ...shared.output, cleanDir: true }
})
await build({ ...shared, input: 'dist/src/http/threads/lookup-thread.js' })
