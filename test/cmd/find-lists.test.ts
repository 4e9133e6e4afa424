import assert from 'node:assert/strict'
import { test } from 'node:test'
import { readWanted } from '../../cmd/query/wanted.js'
import { fileOf } from '../publisher/support.js'

const A = 'Qmbvkmk9LFsGneteXk3G7YLqtLVME566ho6ibaQZZVHaC9'
const B = 'bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e'
const OTHER = 'QmUNLLsPACCz1vLxQVkXqqLX5R1X345qqfHbsf67hvA3Nn'

const namesIn = async (text) => (await readWanted([], fileOf(text))).map(({ name }) => name)

for (const [form, text] of Object.entries({
  'ipfs pin ls': `${A} recursive\n${B} indirect\n`,
  'ipfs pin ls --names': `${A} recursive my pin, "of ${OTHER}\n${B} direct\n`,
  'ipfs pin ls <cid>': `${A} indirect through ${OTHER}\n${B} recursive\n`,
  'ipfs pin add': `pinned ${A} recursively\npinned ${B} directly\n`,
  'ipfs add': `added ${A} d/my file, #1.txt\nadded ${B} ${OTHER}\n`,
  'ipfs add 2>&1': `\r 2 B / 2.86 MiB    0.00% 2d16h30m22s\x1b[2K\radded ${A} d/a\n\r 1.00 MiB / ? \x1b[2K\radded ${B} d\n\r 2.86 MiB / 2.86 MiB  100.00%`,
  'a single column': `CID\n${A}\n${B}\n`,
  'a CSV': `name,cid,size\n"a, ""b""\nc",${A},1\n#2,${B},2\n`,
  'a CSV that starts with its CIDs': `cid,name\r\n${A},a\r\n,none\r\n,\r\n${B},${OTHER}\r\n`,
  'a CSV with a column of numbers': `#,cid\n1,${A}\n2,${B}\n`,
  'a CSV with other CIDs': `parent,IPFS CID,peer\n${OTHER},${A},${OTHER}\n${OTHER},${B},${OTHER}\n`,
  'a CSV in another language': `Datei;Adresse;Größe\na;ipfs://${A};1,5\nb;ipfs://${B};2\n`,
  'a sheet with a title': `sep=;\nMy pins;;\n\n"Name";"Cid"\na;${A}\nb;${B}\n`,
  'two joined files with tabs': `name\tcid\na b\t${A}\nname\tcid\nc\t${B}\n`
}))
  test(`find reads ${form}`, async () => assert.deepEqual(await namesIn(text), [A, B]))

test('find names what is wrong with a list, and skips no row', async () => {
  for (const [text, message] of [
    [`name,cid\na,${A}\nb,oops\n`, /line 3: "oops" is not a CID/],
    [`name,cid\na,oops\nb,${B}\n`, /line 2: "oops" is not a CID/],
    [`name,address\na,oops\nb,${B}\n`, /line 2: "oops" is not a CID/],
    [`name,cid\na,oops\n`, /line 2: "oops" is not a CID/],
    [`old,new\n${A},${B}\n`, /has CIDs in the columns "old" and "new": name the one to look up "cid"/],
    [`name,cid\na,${A}\n"b,${B}\n`, /is not valid CSV/],
    [`${A.slice(0, -1)}\n${B}\n`, /line 1: .* is not a CID/],
    [`a,${A.slice(0, -1)}\nb,${B}\n`, /line 1: /],
    [`added ${A} a\nError: no space\n`, /line 2: "Error:" is not a CID/],
    ['name,cid\n', /nothing to find/]
  ])
    await assert.rejects(namesIn(text), { code: 'ERR_USAGE', message })
})
