import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import fs, {
  appendFileSync,
  copyFileSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import { test } from 'node:test'
import { PART_BLOCKS } from '../../src/publisher/folder/packer.js'
import { startNode } from '../support/node.js'
import { bin, scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { cidOfText, costOf, hex, isFound, liveIn, manyFiles, nameOf } from './folder-support.js'
import { recordingLogger } from './mocks.js'
import { all, fileOf, folderOf, jsonLines, openPublisher, rawUrl, readChain, runCommand, startCommand, statusAt } from './support.js'

/** A publisher that watches `path`. `serves(text)` waits until it does, and `everListed(text)` reads its whole chain. */
async function watching(t, path, options?) {
  const [logger, changes] = [recordingLogger(), []]
  const publisher = await openPublisher(t, { logger })
  await publisher.add([path], { ...options, watch: true, onChange: (change) => changes.push(change) })
  const status = async (text) => statusAt(rawUrl(publisher, await cidOfText(text)))
  const hexOf = async (text) => hex((await cidOfText(text)).multihash.bytes)
  return Object.assign(publisher, {
    logger,
    changes,
    serves: (text) => until(`${text} is served`, async () => (await status(text)) === 200),
    withdraws: (text) => until(`${text} is withdrawn`, async () => !liveIn(await readChain(publisher.url)).has(await hexOf(text))),
    everListed: async (text) => liveIn((await readChain(publisher.url)).filter(({ isRm }) => !isRm)).has(await hexOf(text))
  })
}

test('watching', { concurrency: true }, async (t) => {
  await Promise.all([
    t.test('the command has an added file found and a deleted one withdrawn, and resumes only when told', async (t) => {
      const [node, path, folder] = [await startNode(t), scratch(), folderOf({ old: 'old', kept: 'kept' })]
      const first = startCommand(t, path, ['publish', folder, '--watch', '--ignore', '*.log', '--announce', node.addresses.ingest])
      await first.prints('Indexed by')
      writeFileSync(join(folder, 'new'), 'new')
      rmSync(join(folder, 'old'))
      const isIndexed = async (text) => isFound(node, await cidOfText(text))
      await until('the index follows', async () => (await isIndexed('new')) && !(await isIndexed('old')))
      assert.ok(await isIndexed('kept'))
      assert.deepEqual(await first.kill('SIGINT'), { code: 0, signal: null })
      assert.match(first.stdout, /\nWatching [^]*\nRoot CID: .*\nPublished /)

      for (const name of ['later', 'a.log']) writeFileSync(join(folder, name), name)
      const bare = startCommand(t, path, ['publish'])
      await bare.prints('Indexed by')
      assert.equal(await isIndexed('later'), false)
      const handed = await runCommand(t, path, ['publish', '--watch'])
      assert.match(handed.stdout, /^Root CID[^]*\nWatching /, handed.stderr)
      assert.deepEqual([await isIndexed('later'), await isIndexed('a.log')], [true, false])
      writeFileSync(join(folder, 'last'), 'last')
      await until('the running one watches', () => isIndexed('last'))
    }),

    t.test('nothing that appears is given out unless a first publishing would give it', async (t) => {
      const [folder, outside] = [folderOf({ 'sub/a': 'a', turns: 'harmless' }), folderOf({ a: 'outside' })]
      const publisher = await watching(t, folder, { ignore: ['*.env', 'private/'] })
      const keyFile = join(publisher.path, 'publisher/identity.key')
      const withheld = {
        '.hidden': 'hidden',
        '.git/config': 'git',
        'b.env': 'env',
        'private/c': 'private',
        'node/identity.key': 'key',
        'node/d': 'data'
      }
      fs.cpSync(folderOf(withheld), folder, { recursive: true })
      copyFileSync(keyFile, join(folder, 'turns'))
      linkSync(keyFile, join(folder, 'hard'))
      rmSync(join(folder, 'sub'), { recursive: true })
      symlinkSync(outside, join(folder, 'sub'))
      execFileSync('mkfifo', [join(folder, 'pipe')])
      writeFileSync(Buffer.concat([Buffer.from(`${folder}/`), Buffer.of(0xe9)]), 'latin')
      writeFileSync(join(folder, 'last'), 'last')
      await publisher.serves('last')
      for (const text of ['harmless', 'a']) await publisher.withdraws(text)
      for (const text of [...Object.values(withheld), 'outside', 'latin', readFileSync(keyFile)])
        assert.equal(await publisher.everListed(text), false)
      for (const words of ['turns holds a key', 'node is an ipnid data folder', 'pipe is not a file'])
        assert.ok(
          publisher.logger.warnings.some(({ reason }) => reason.includes(words)),
          words
        )
    }),

    t.test('folders that are made, moved, or deleted and made again are followed', async (t) => {
      const folder = folderOf({ a: 'a' })
      const publisher = await watching(t, folder)
      const write = (name) => (fs.cpSync(folderOf({ [name]: name }), folder, { recursive: true }), publisher.serves(name))
      await write('one/two/b')
      renameSync(join(folder, 'one'), join(folder, 'moved'))
      await write('moved/two/c')
      await write('moved/two/d')
      rmSync(folder, { recursive: true })
      await until('it is withdrawn', () => publisher.changes.at(-1).event === 'removed')
      assert.equal(liveIn(await readChain(publisher.url)).size, 0)
      await write('e')
      await write('f')
    }),

    t.test('a file is followed too, and one that is being written is not published in part', async (t) => {
      const [file, folder] = [fileOf('first'), folderOf({})]
      const [single, publisher] = [await watching(t, file), await watching(t, folder)]
      writeFileSync(join(folder, 'copying'), 'part')
      const writing = setInterval(() => writeFileSync(join(folder, 'copying'), 'part'), 20)
      t.after(() => clearInterval(writing))
      writeFileSync(join(folder, 'other'), 'other')
      writeFileSync(file, 'second')
      await Promise.all([publisher.serves('other'), single.serves('second'), single.withdraws('first')])
      clearInterval(writing)
      appendFileSync(join(folder, 'copying'), ' and rest')
      await publisher.serves('part and rest')
      assert.equal(await publisher.everListed('part'), false)
    }),

    t.test('a folder that becomes a data folder gives out nothing new, and still loses what is deleted', async (t) => {
      const folder = folderOf({ a: 'a', b: 'b' })
      const publisher = await watching(t, folder)
      for (const name of ['identity.key', 'c']) writeFileSync(join(folder, name), name)
      rmSync(join(folder, 'a'))
      await publisher.withdraws('a')
      await until('it warns', () => publisher.logger.warnings.some(({ reason }) => reason?.includes("ipnid's own data")))
      assert.equal(await publisher.everListed('c'), false)
      rmSync(join(folder, 'identity.key'))
      await publisher.serves('c')
    }),

    t.test('a path that is removed is no longer watched', async (t) => {
      const folders = ['a', 'b', 'c'].map((name) => folderOf({ [name]: name }))
      const publisher = await watching(t, folders[2])
      const [, { contextId }] = await publisher.add(folders.slice(0, 2), { watch: true })
      await Promise.all([publisher.removePath(folders[0]), publisher.remove(contextId)])
      for (const folder of folders) writeFileSync(join(folder, 'new'), folder)
      await publisher.serves(folders[2])
      writeFileSync(join(folders[2], 'later'), 'later')
      await publisher.serves('later')
      assert.equal((await all(publisher.contexts())).length, 1)
    }),

    t.test("the command's own output and export are no changes", async (t) => {
      const [path, folder] = [scratch(), folderOf({ a: 'a' })]
      const refused = await runCommand(t, path, ['publish', folder, '--watch', '--export', join(folder, 'chain')])
      assert.match(refused.stderr, /--export .* is in a watched folder/)
      const log = join(folder, 'log')
      const stdio = ['ignore', openSync(log, 'a'), 'ignore']
      const child = spawn(process.execPath, [bin, 'publish', folder, '--watch', '--json'], { env: { IPNID_PATH: path }, stdio })
      t.after(() => child.kill('SIGKILL'))
      const published = () => jsonLines(readFileSync(log, 'utf8')).filter(({ event }) => event === 'published')
      await until('it is published', () => published().length === 1)
      writeFileSync(join(folder, 'b'), 'b')
      await until('the change is published', () => published().length === 2)
      assert.deepEqual(
        published().map(({ entries }) => entries),
        [2, 3]
      )
    })
  ])
})

test('a change in a large folder looks at no other file', async (t) => {
  const folder = manyFiles(3000)
  const publisher = await watching(t, folder)
  const change = (act) => async () => {
    const { length } = publisher.changes
    act()
    await until('the change is published', () => publisher.changes.length > length)
  }
  await change(() => writeFileSync(join(folder, 'first'), 'first'))()
  const added = await costOf(
    t,
    publisher,
    change(() => writeFileSync(join(folder, 'second'), 'second'))
  )
  const deleted = await costOf(
    t,
    publisher,
    change(() => rmSync(join(folder, nameOf(5))))
  )
  assert.deepEqual([added.reads, added.looks, deleted.looks], [1, 1, 0])
  for (const { entries } of [added, deleted]) assert.ok(entries <= 3 * PART_BLOCKS + 4, `${entries} entries`)
})

test('changes are found although the system drops their events, or refuses a watch', async (t) => {
  const folder = folderOf({})
  const publisher = await watching(t, folder)
  writeFileSync(join(folder, 'first'), 'first')
  await publisher.serves('first')
  // Events of one name would be joined.
  const noisy = ['.a', '.b'].map((name) => openSync(join(folder, name), 'w'))
  for (let n = 0; n < 20_000; n++) fs.writeSync(noisy[n % 2], 'x')
  writeFileSync(join(folder, 'dropped'), 'dropped')
  await publisher.serves('dropped')

  const refusing = t.mock.method(fs, 'watch', () => assert.fail(Object.assign(new Error('no more'), { code: 'ENOSPC' })))
  syncBuiltinESMExports()
  t.after(() => (refusing.mock.restore(), syncBuiltinESMExports()))
  mkdirSync(join(folder, 'sub'))
  await until('it warns', () => publisher.logger.warnings.some(({ reason }) => reason.includes('ENOSPC')))
  writeFileSync(join(folder, 'sub/unheard'), 'unheard')
  await publisher.serves('unheard')
})
