/** Lints the direction of imports between the folders of src. Every folder may import the files at the top of src. */
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, sep } from 'node:path'

/** The folders that each may import, and after the `;` those of which it may import only types. */
const MAY_IMPORT = {
  util: '',
  protocol: '',
  config: 'protocol',
  tls: 'config',
  transport: 'protocol util',
  p2p: 'protocol transport util; config',
  store: 'config protocol util',
  catalog: 'protocol store util',
  policy: 'catalog; config',
  status: 'catalog; policy',
  find: 'catalog protocol status store util; policy',
  ingest: 'catalog protocol status store transport util; config policy',
  cluster: 'catalog util; config find ingest store',
  mirror: 'catalog config ingest protocol status store transport util; policy',
  compare: 'config find ingest mirror protocol publisher store transport util',
  maintenance: 'catalog config protocol store tls transport util',
  admin: 'catalog config maintenance status store util; ingest policy',
  metrics: 'status util; admin catalog find ingest mirror',
  http: 'config find ingest metrics protocol tls transport util; admin catalog maintenance mirror status store',
  node: 'admin catalog cluster config find http ingest maintenance mirror p2p policy protocol status store transport util',
  embedded: 'catalog config find policy protocol store util',
  publisher: 'config p2p protocol tls transport util'
}

for (const file of readdirSync('src', { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts') && name.includes(sep))) {
  const [folder] = file.split(sep)
  const [values, types = []] = (MAY_IMPORT[folder] ?? '').split(';').map((list) => list.split(' '))
  const imports = readFileSync(join('src', file), 'utf8').matchAll(/(?:(import type [^']*)|from |import[ (])'(\.[^']+)'/g)
  for (const [, isType, path] of imports) {
    const [target, ...below] = join(dirname(file), path).split(sep)
    const isShared = below.length === 0 && target !== 'index.js'
    if (isShared || target === folder || values.includes(target) || (isType && types.includes(target))) continue
    console.error(`src/${file}: ${folder} may not import ${path}`)
    process.exitCode = 1
  }
}
