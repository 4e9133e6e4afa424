/**
 * One seed's story on a real database of three hosts: two daemons ingest while hosts and daemons are killed, paused and
 * brought back. The seed gives the chains and the faults; the machine gives their timing, and with it which daemon is hit. Throughout, a watcher holds that
 * - what both daemons have found, and no advertisement removes, is never answered with 404;
 * - what both have seen removed never comes back;
 * - no lookup fails, unless two hosts are away.
 */
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import { seeded } from '../sim/time.js'
import { BITSWAP, createChain, HTTP, multihashes } from '../support/chain.js'
import { base58 } from '../support/client.js'
import { startDaemon } from '../support/daemon.js'
import { model } from '../support/model.js'
import { faults, startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'

const PUBLISHERS = 4
const CONTEXTS = 6
const WAYS = ['kill', 'pause']
const DEADLINE_MS = 120_000
const [UNKNOWN] = multihashes('never advertised', 1)

async function lookUp(node, multihash) {
  const response = await fetch(`${node.addresses.finder}/multihash/${base58(multihash)}`)
  return { status: response.status, text: await response.text() }
}

function lastSync({ child }) {
  const line = child.stderr.split('\n').findLast((each) => each.endsWith('"msg":"synced"}'))
  return line ? Date.parse(JSON.parse(line).time) : 0
}

class Story {
  /** The hosts and daemons that are away, and how they went. */
  away = new Map()
  /** How often each has gone away. */
  strikes = new Map()
  /** The status that a multihash must have from now on. */
  certain = new Map([[UNKNOWN, 404]])
  isOutage = false
  lookups = { answered: 0, refused: 0, slowest: 0 }
  wrongs = []

  constructor(t, cassandra, nodes, publishers, random) {
    Object.assign(this, { t, cassandra, nodes, publishers, random, began: Date.now() })
  }

  get running() {
    return this.nodes.filter((node) => !this.away.has(node))
  }

  tell(text) {
    const line = `${((Date.now() - this.began) / 1000).toFixed(1)} s: ${text}`
    if (process.env.TEST_LOG) console.error(line)
    this.t.diagnostic(line)
  }

  nameOf(member) {
    return member.address ? `host ${member.address}` : `node ${this.nodes.indexOf(member) + 1}`
  }

  async watch(node, signal) {
    for (let turn = 0; !signal.aborted; turn++, await sleep(25)) {
      if (this.away.has(node)) continue
      const [multihash, wanted] = [...this.certain][turn % this.certain.size]
      const [{ isOutage }, strikes, start] = [this, this.strikes.get(node), Date.now()]
      const { status, text } = await lookUp(node, multihash).catch((error) => ({ text: error.message }))
      const isStruck = this.strikes.get(node) !== strikes
      if (status === 200 || status === 404) {
        this.lookups.answered++
        if (!isOutage && !this.isOutage && !isStruck) this.lookups.slowest = Math.max(this.lookups.slowest, Date.now() - start)
        if (status === wanted || this.certain.get(multihash) !== wanted) continue
      } else if (isStruck || (status === 503 && (isOutage || this.isOutage))) {
        this.lookups.refused++
        continue
      }
      this.wrongs.push(`${this.nameOf(node)} gave ${status} for ${base58(multihash)}, not ${wanted}: ${text}`)
      this.tell(this.wrongs.at(-1))
    }
  }

  async grow(chain) {
    const { random } = this
    for (let count = random.int(2, 5); count > 0; count--) {
      const [context, kind, metadata] = [`context ${random.int(1, CONTEXTS)}`, random.int(1, 6), random.pick([BITSWAP, HTTP])]
      const list = multihashes(`${chain.id}/${chain.steps.length}`, random.int(1, 30))
      if (kind === 1) {
        for (const step of chain.steps) {
          if (Buffer.from(step.contextId).toString() === context && this.certain.get(step.multihashes[0]) === 200)
            this.certain.delete(step.multihashes[0])
        }
        await chain.remove(context)
      } else await (kind === 2 ? chain.update(context, metadata) : chain.add(context, list, { metadata }))
    }
  }

  /** Every chain grows and is announced. It returns while the syncs are under way. */
  async publish() {
    const requests = () => this.publishers.reduce((sum, publisher) => sum + publisher.count('*'), 0)
    const enough = requests() + this.random.int(1, 3 * PUBLISHERS)
    for (const { chain } of this.publishers) await this.grow(chain)
    await Promise.all(this.publishers.map((publisher) => publisher.announce(this.random.pick(this.running))))
    await until('the syncs are under way', () => requests() >= enough, DEADLINE_MS)
  }

  /** Waits until the running daemons answer as the model does. */
  async settle() {
    const chains = this.publishers.map(({ chain }) => chain)
    for (const node of this.running) {
      for (const publisher of this.publishers) {
        await until(`${this.nameOf(node)} has a chain's head`, () => this.hasHead(node, publisher), DEADLINE_MS)
      }
    }
    const steps = chains.flatMap((chain) => chain.steps)
    const answer = model(steps)
    const firsts = steps.flatMap((step) => step.multihashes.slice(0, 1))
    for (const node of this.running) {
      const agrees = async (multihash) => isDeepStrictEqual(await node.find(multihash), answer(multihash))
      const allAgree = async () => (await Promise.all(firsts.map(agrees))).every(Boolean)
      await until(`${this.nameOf(node)} answers as the model does`, allAgree, DEADLINE_MS).catch(async (error) => {
        for (const multihash of firsts) if (!(await agrees(multihash))) await this.tellAnswers(multihash, answer(multihash))
        throw error
      })
    }
    // One daemon alone may answer from what it has not stored yet.
    if (this.running.length === this.nodes.length)
      for (const multihash of firsts) this.certain.set(multihash, answer(multihash).length > 0 ? 200 : 404)
    assert.deepEqual(this.wrongs, [])
  }

  /** Whether the daemons differ tells a stale cache from a wrong store. */
  async tellAnswers(multihash, wanted) {
    this.tell(`the model has ${JSON.stringify(wanted)} for ${base58(multihash)}`)
    for (const node of this.running) this.tell(`${this.nameOf(node)} has ${JSON.stringify(await node.find(multihash))}`)
  }

  async hasHead(node, { id, chain }) {
    const [status, provider] = [await node.syncStatus(id), await node.provider(id)]
    return status?.State === 'idle' && provider?.LastAdvertisement?.['/'] === chain.head.toString()
  }

  async strike(member, how) {
    this.tell(`${how} ${this.nameOf(member)}`)
    this.away.set(member, how)
    this.strikes.set(member, (this.strikes.get(member) ?? 0) + 1)
    if (how === 'kill') await member.kill()
    else member.child.process.kill('SIGSTOP')
  }

  async bringBack(member) {
    this.tell(`bring back ${this.nameOf(member)}`)
    if (this.away.get(member) === 'kill') await member.start()
    else member.child.process.kill('SIGCONT')
    this.away.delete(member)
  }

  async outage(second, how) {
    await this.publish()
    this.isOutage = true
    await this.strike(second, how)
    const known = [...this.certain].find(([, status]) => status === 200)[0]
    const assertRefuses = async (node) => {
      await until('the status tells', async () => /database is unavailable/.test((await node.status()).Paused), DEADLINE_MS)
      const answers = await Promise.all([lookUp(node, known), lookUp(node, UNKNOWN)])
      assert.deepEqual(
        answers.map(({ status }) => status),
        [503, 503]
      )
      await this.publishers[0].announce(node, { expect: 503 })
    }
    await Promise.all(this.nodes.map(assertRefuses))
  }

  /** Brings back all hosts, and waits until the daemons know. */
  async heal() {
    await Promise.all([...this.away.keys()].map((host) => this.bringBack(host)))
    await this.cassandra.whole()
    const isWell = async (node) => !(await node.status()).Paused && (await lookUp(node, UNKNOWN)).status === 404
    if (this.isOutage) for (const node of this.nodes) await until(`${this.nameOf(node)} is well`, () => isWell(node), DEADLINE_MS)
    await this.settle()
    this.isOutage = false
  }

  /** A host goes; a daemon goes and comes back; perhaps a second host goes; the hosts come back. */
  async round({ host, node, second }) {
    const { random, cassandra, nodes } = this
    await this.publish()
    await this.strike(random.pick(cassandra.hosts), host)
    await this.publish()
    // The daemon that has synced last holds a lease, which the other must then take over.
    const victim = nodes.toSorted((a, b) => lastSync(a) - lastSync(b)).at(-1)
    await this.strike(victim, node)
    await this.publish()
    await this.settle()
    await this.bringBack(victim)
    await this.publish()
    await this.settle()
    if (second) await this.outage(random.pick(cassandra.hosts.filter((each) => !this.away.has(each))), second)
    await this.heal()
  }

  async finish() {
    const chains = this.publishers.map(({ chain }) => chain)
    await this.nodes[0].admin('POST', '/compact')
    for (const node of this.nodes) {
      await Promise.all(chains.map((chain) => node.answersAs(chain)))
      for (const { id, steps } of chains) {
        const answer = model(steps)
        const live = steps.flatMap((step) => step.multihashes).filter((multihash) => answer(multihash).length > 0)
        assert.equal((await node.provider(id)).IndexCount ?? 0, live.length)
      }
    }
  }
}

/** The faults of each round. Any two rounds in a row kill a host and pause one, and do both to a daemon; the first has an outage. */
function script(random, rounds) {
  const [host, node] = [random.int(0, 1), random.int(0, 1)]
  return Array.from({ length: rounds }, (_, round) => ({
    host: WAYS[(host + round) % 2],
    node: WAYS[(node + round + (round >> 2)) % 2],
    second: round === 0 || (round > 1 && random.chance(0.5)) ? random.pick(WAYS) : undefined
  }))
}

/** `config` is the daemons'. */
export async function playStory(t, cassandra, config, seed, rounds) {
  const random = seeded(seed)
  const nodes = await Promise.all([1, 2].map(() => startDaemon(t, config)))
  const publishers = []
  for (let index = 0; index < PUBLISHERS; index++) {
    const chain = await createChain({ chunkSize: 10 })
    await chain.add('kept', multihashes(chain.id, 10))
    publishers.push(await startPublisher(t, chain))
    publishers[index].fail('*', faults.delay(20))
  }
  const story = new Story(t, cassandra, nodes, publishers, random)
  const stopping = new AbortController()
  const watching = Promise.all(nodes.map((node) => story.watch(node, stopping.signal)))
  try {
    await story.publish()
    await story.settle()
    for (const round of script(random, rounds)) await story.round(round)
    await story.finish()
  } catch (error) {
    for (const node of nodes) story.tell(`the log of ${story.nameOf(node)} ends:\n${node.child.stderr.slice(-3000)}`)
    throw error
  } finally {
    stopping.abort()
  }
  await watching
  const { answered, refused, slowest } = story.lookups
  story.tell(`${answered} lookups were answered and ${refused} refused; outside an outage the slowest took ${slowest} ms`)
  assert.deepEqual(story.wrongs, [])
  for (const node of nodes) assert.deepEqual(await node.kill('SIGTERM'), { code: 0, signal: null })
}
