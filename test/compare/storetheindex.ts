/**
 * Runs the stories of move.ts against the real storetheindex, which writes its own mirror:
 *
 *   npm run build:test && node dist/test/compare/storetheindex.js --peer <binary> [--seeds 20] [--first 1]
 */
import { Command } from 'commander'
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { startIndexer } from '../bench/indexers.js'
import { isIsolated, runIsolated, withoutIsolation } from '../support/isolate.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'
import { testTheMove } from './move.js'

const { peer, seeds, first } = new Command('node dist/test/compare/storetheindex.js')
  .requiredOption('--peer <binary>', 'storetheindex', (text) => resolve(text))
  .option('--seeds <count>', 'of random stories', Number, 20)
  .option('--first <seed>', 'of them', Number, 1)
  .parse()
  .opts()

async function startStoretheindex(t, { dhstore } = {}) {
  const mirror = scratch()
  const subject = await startIndexer(t, 'storetheindex', { peer })
  await subject.stop()
  const file = join(subject.path, 'config')
  const config = JSON.parse(readFileSync(file, 'utf8'))
  const { AdvertisementMirror } = config.Ingest
  AdvertisementMirror.Write = true
  AdvertisementMirror.Storage = { Type: 'local', Local: { ...AdvertisementMirror.Storage.Local, BasePath: mirror } }
  if (dhstore) Object.assign(config.Indexer, { ValueStoreType: 'dhstore', DHStoreURL: dhstore })
  writeFileSync(file, JSON.stringify(config))
  await subject.start()

  const { finder, ingest, admin } = subject.addresses
  const command = async (method, path) => assert.ok((await fetch(admin + path, { method })).ok, path)
  return {
    finder,
    mirror,
    async sync(publisher) {
      const { head } = publisher.chain
      await publisher.announce(subject)
      await until(
        'storetheindex has indexed the head',
        async () => (await (await fetch(`${ingest}/sync/status/ad/${head}`)).json()).Indexed
      )
    },
    block: (provider) => command('PUT', `/ingest/block/${provider}`),
    remove: (provider) => command('DELETE', `/removeprovider/${provider}`)
  }
}

if (isIsolated()) {
  testTheMove(startStoretheindex, first, seeds)
} else {
  const obstacle = withoutIsolation()
  if (obstacle) throw new Error(obstacle)
  process.exitCode = await runIsolated(process.execPath, ['--test-reporter=spec', ...process.argv.slice(1)])
}
