/** The files in config/ that other programs read. */
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { ask } from '../http/ask.js'
import { startBareServers } from '../http/bare-servers.js'
import { bin, root } from '../support/paths.js'

const read = (name) => readFileSync(join(root, 'config', name), 'utf8')

test('the dashboard and the alert rules use only metrics and labels that exist', async (t) => {
  const { addresses } = await startBareServers(t, {
    admin: { entriesByPublisher: () => new Map([['a', 1]]), readiness: { whyNot() {}, sources: () => [{ origin: 'b', lag: {} }] } }
  })
  const served = (await ask(`${addresses.admin}/metrics`)).text.split('\n')
  const { panels, templating } = JSON.parse(read('grafana-dashboard.json'))
  const rules = [...read('alerts.yml').matchAll(/^ +expr: (.*)/gm)].map((match) => match[1])
  assert.equal(rules.length, read('alerts.yml').split('- alert:').length - 1)

  for (const query of [...rules, ...panels.flatMap(({ targets }) => targets.map(({ expr }) => expr)), templating.list[1].query]) {
    const uses = [...query.matchAll(/\b((?:ipnid|process|nodejs)_\w+)(?:\{(.*?)\})?/g)]
    assert.ok(uses.length > 0 || query.startsWith('up{'), `${query} names no metric`)
    for (const [, name, selector = ''] of uses) {
      const labels = selector.split(',').filter((label) => label && !label.startsWith('instance='))
      const exists = served.some((line) => line.split(/[{ ]/)[0] === name && labels.every((label) => line.includes(label)))
      assert.ok(exists, `${name}{${selector}} is not served`)
    }
  }
})

test('the systemd unit runs a command that exists', () => {
  const words = /^ExecStart=\/usr\/bin\/env ipnid (.*)/m.exec(read('ipnid.service'))[1].split(' ')
  assert.match(spawnSync(process.execPath, [bin, ...words, '--help'], { encoding: 'utf8' }).stdout, /^Usage: ipnid daemon/)
  assert.equal(
    /^Environment=IPNID_PATH=\/var\/lib\/(.*)/m.exec(read('ipnid.service'))[1],
    /^StateDirectory=(.*)/m.exec(read('ipnid.service'))[1]
  )
})

test('systemd finds no fault in the unit', (t) => {
  const { error, status, stdout, stderr } = spawnSync('systemd-analyze', ['verify', join(root, 'config/ipnid.service')], {
    encoding: 'utf8'
  })
  if (error) return t.skip('systemd-analyze is not installed')
  assert.deepEqual([status, (stdout + stderr).split('\n').filter((line) => line.includes('ipnid'))], [0, []])
})
