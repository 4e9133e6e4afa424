import assert from 'node:assert/strict'
import { copyFileSync, existsSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, relative } from 'node:path'
import { test } from 'node:test'
import { PUBLIC, withoutHosts } from '../support/hosts.js'
import { scratch } from '../support/paths.js'
import { cidOfText } from './folder-support.js'
import { mockIndexer } from './mocks.js'
import { all, fileOf, folderOf, jsonLines, openPublisher, rawUrl, runCommand, startCommand, statusAt } from './support.js'

async function planOf(t, path, args, options?) {
  const { code, stdout, stderr } = await runCommand(t, path, ['publish', ...args, '--dry-run', '--json'], options)
  assert.equal(code, 0, stderr)
  return jsonLines(stdout)[0]
}

test('a dry run lists the files and the indexers, and makes no data folder', async (t) => {
  const [path, folder, indexer] = [
    join(scratch(), 'data'),
    folderOf({ a: 'a', 'b.log': 'b', '.c': 'c' }),
    await mockIndexer(t, '127.0.0.1')
  ]
  const publisher = await openPublisher(t)
  copyFileSync(join(publisher.path, 'publisher/identity.key'), join(folder, 'key'))
  const [{ roots }] = await publisher.add([folder], { ignore: ['*.log'] })
  const { code, stdout, stderr } = await runCommand(t, path, [
    'publish',
    folder,
    '--dry-run',
    '--ignore',
    '*.log',
    '--announce',
    indexer.url
  ])
  assert.deepEqual(stdout.replaceAll(/ +/g, ' ').split('\n'), [
    'STATE SIZE CID PATH',
    `new 1 B ${String(await cidOfText('a'))} ${folder}/a`,
    `Root CID: ${roots[0]}`,
    `Would publish ${folder} (1 file, 1 B), ignoring *.log`,
    `Would announce to: ${indexer.url}/announce`,
    'Would serve to: this machine',
    ''
  ])
  assert.match(stderr, /key holds a key or a token, and is left out/)
  assert.deepEqual([code, existsSync(path), indexer.heard], [0, false, []])
})

test('a dry run tells what would change, whether or not the publisher runs, and changes nothing', async (t) => {
  const [path, folder, other, indexer] = [
    scratch(),
    folderOf({ a: 'a', b: 'b', c: 'c' }),
    fileOf('other'),
    await mockIndexer(t, '127.0.0.1')
  ]
  const running = startCommand(t, path, ['publish', folder, other, '--announce', indexer.url, '--json'])
  await running.prints('"event":"indexer"')
  writeFileSync(join(folder, 'b'), 'edited')
  rmSync(join(folder, 'c'))
  const { length } = indexer.heard
  const plan = await planOf(t, path, [folder])
  assert.deepEqual(
    plan.paths[0].files.map((file) => `${file.state} ${basename(file.path)}`),
    ['published a', 'new b', 'withdrawn b', 'withdrawn c']
  )
  assert.deepEqual([plan.others, plan.indexers], [[other], [`${indexer.url}/announce`]])
  await running.kill('SIGTERM')
  assert.deepEqual(await planOf(t, path, [folder]), plan)
  assert.equal(indexer.heard.length, length)

  const publisher = await openPublisher(t, { path })
  assert.equal(await statusAt(rawUrl(publisher, await cidOfText('edited'))), 404)
  assert.deepEqual((await publisher.add([folder]))[0].roots, plan.paths[0].roots)
})

test('a dry run is refused where the run would be, and gains the chain no indexer', { skip: withoutHosts }, async (t) => {
  const [publisher, diary, indexer] = [await openPublisher(t), fileOf('diary'), await mockIndexer(t, PUBLIC)]
  await publisher.add([diary])
  await publisher.stop()
  const args = [fileOf('photo'), '--announce', indexer.url]
  assert.match((await runCommand(t, publisher.path, ['publish', ...args, '--dry-run'])).stderr, /would get all that/)
  const { others, scope } = await planOf(t, publisher.path, [...args, '--share-all'])
  assert.deepEqual([others, scope], [[diary], 'public'])
  await (await openPublisher(t, { path: publisher.path })).stop()
  assert.deepEqual(indexer.heard, [])
})

test('patterns work as in git, and a path keeps them until they are cleared', async (t) => {
  const names = ['a.log', 'keep.log', 'top', 'sub/top', 'sub/b.log', 'build/c', 'sub/build', 'x,y', 'deep/er/d.tmp']
  const [publisher, folder] = [await openPublisher(t), folderOf(Object.fromEntries(names.map((name) => [name, name])))]
  const served = async (options) => {
    await publisher.add([folder], options)
    const statuses = await Promise.all(names.map(async (name) => statusAt(rawUrl(publisher, await cidOfText(name)))))
    return names.filter((_, index) => statuses[index] === 200)
  }
  assert.deepEqual(await served({}), names)
  const kept = ['keep.log', 'sub/top', 'sub/build']
  assert.deepEqual(await served({ ignore: ['# logs\r\n*.log\r\n!keep.log\r\n', '/top', 'build/', 'x,y', 'deep/**/*.tmp'] }), kept)
  writeFileSync(join(folder, 'a.log'), 'a.log')
  assert.equal((await all(publisher.contexts()))[0].sources[0].modified, false)
  assert.deepEqual(await served({}), kept)
  await publisher.removePath(folder)
  assert.deepEqual(await served({}), kept)
  assert.deepEqual(await served({ ignore: [] }), names)
  assert.deepEqual(await served({}), names)
})

test("--ignore holds for a wildcard's paths, and refuses a path that the shell completed", async (t) => {
  const [path, folder] = [scratch(), folderOf({ a: 'a', 'x,y.env': 'b', 'private/c': 'c' })]
  const { paths } = await planOf(t, path, ['a', 'x,y.env', 'private', 'private/c', '--ignore', 'x,y.*', '--ignore', 'private/'], {
    cwd: folder
  })
  assert.deepEqual(
    paths.map((each) => relative(folder, each.path)),
    ['a']
  )
  assert.match((await runCommand(t, path, ['publish', folder, '--ignore', ''])).stderr, /a pattern of --ignore is empty/)
  for (const [cwd, named, pattern, right] of [
    [dirname(folder), basename(folder), `${basename(folder)}/private`, '/private'],
    [dirname(folder), basename(folder), `${basename(folder)}/*.env`, '/*.env'],
    [folder, '.', './private', '/private'],
    [folder, '.', join(folder, 'private'), '/private']
  ]) {
    const { code, stderr } = await runCommand(t, path, ['publish', named, '--ignore', pattern], { cwd })
    assert.deepEqual(
      [code, stderr],
      [1, `ipnid: a pattern starts at the top of the published folder: give --ignore '${right}', not '${pattern}'\n`]
    )
  }
})
