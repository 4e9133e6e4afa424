/** One seed's random story: things happen to a node and its publishers, then all heals, and the node must have everything. */
import assert from 'node:assert/strict'
import { MAX_LISTS } from '../../src/catalog/contexts/repeats.js'
import { keys } from '../../src/catalog/records/records.js'
import { LISTERS } from './lists.js'
import { DAY, HOUR, MINUTE, peerId, SECOND, World } from './world.js'

const CONTEXTS = ['a', 'b', 'c', 'd']
const SHARED = ['shared 1', 'shared 2', 'shared 3']
const MAX_LAG = 20 * SECOND
const FAILURES = ['ERR_NOT_SERVED', 'ERR_NOT_SERVED', 'ERR_HTTP_STATUS', 'ERR_CONNECTION']

class Story {
  constructor(world) {
    const { random } = world
    this.world = world
    this.random = random
    this.cast = Array.from({ length: random.pick([1, 1, 1, 1, 2]) }, (_, index) => {
      const publisher = world.addPublisher()
      const slowest = random.pick([5, 50, 500, 2000])
      publisher.latency = () => random.int(1, slowest)
      publisher.headLag = random.pick([0, 0, SECOND, MAX_LAG])
      publisher.blockLag = random.pick([0, 0, 0, SECOND, MAX_LAG / 2])
      for (const source of ['indexer', 'publisher']) publisher.listers[source] = random.pick(Object.values(LISTERS))(publisher, random)
      publisher.onHead = (cid) => this.noteHead(publisher, cid)
      // `excused` contexts have had a removal on an abandoned branch, which a node may rightly have carried out.
      const hosted = peerId(100 + index)
      if (random.chance(0.5)) publisher.signers.add(hosted)
      return Object.assign(publisher, { providers: [publisher.id, hosted], excused: new Set(), common: Infinity })
    })
    world.isExcused = (ad) => {
      const publisher = this.cast.find(({ ads }) => ads.get(ad.cid) === ad)
      // Until its key has named a head, a chain is hearsay, and that head decides.
      const { hearsay, reading } = world.node.catalog.resident.chains.get(publisher.id) ?? {}
      if (hearsay || (reading?.drops && !reading.refetch)) publisher.wasHearsay = true
      else if (!reading) publisher.wasHearsay = false
      if (publisher.isBlocked || publisher.wasHearsay || publisher.removed?.has(ad.provider)) return true
      return (
        publisher.excused.has(`${ad.provider} ${ad.context}`) || (publisher.isMisled && publisher.chain.indexOf(ad) >= publisher.common)
      )
    }
  }

  /** A node cannot tell a head of an abandoned branch that it has never seen from a new fork. */
  noteHead(publisher, cid) {
    if (publisher.chain.some((ad) => ad.cid === cid)) return
    const { recordStore, resident } = this.world.node.catalog
    const floor = resident.chains.get(publisher.id)?.floor ?? 0
    void recordStore.get(keys.ad(cid, publisher.id)).then((ad) => (publisher.isMisled ||= !ad || ad.position[0] < floor))
  }

  append(publisher) {
    const { random } = this
    const said = { context: random.pick(CONTEXTS), provider: publisher.providers[random.chance(0.15) ? 1 : 0] }
    const earlier = publisher.chain.filter(({ list }) => list)
    const kind = random.next()
    if (kind < 0.2) return publisher.append({ ...said, isRm: true })
    if (kind < 0.25) return publisher.append(said)
    if (kind < 0.45 && earlier.length > 0) return publisher.append(random.pick(earlier))
    return publisher.append({ ...said, list: publisher.list(SHARED.filter(() => random.chance(0.2))) })
  }

  announce(publisher, ad = publisher.head) {
    const { world, random } = this
    if (!world.node.isUp) return
    const signed = random.chance(0.3)
    const address = !signed && random.chance(0.1) ? `/dns4/stranger${random.int(1, 3)}.example/tcp/443/https` : undefined
    world.note(`  announce ${ad.cid}${signed ? ' signed' : ''} ${address ?? ''}`)
    const announcing = world.node.announce(publisher, { cid: ad.cid, signed, address })
    const { commands } = publisher
    world.send(
      announcing.then(() => ad === publisher.head && !address && commands === publisher.commands && (publisher.heard = ad)),
      'ERR_BLOCKED'
    )
  }

  compact() {
    this.hasCompacted = true
    this.world.send(this.world.node.admin.compact())
  }

  /** An operator's command that may rightly leave an announce undone. */
  overrule(publisher) {
    publisher.commands = (publisher.commands ?? 0) + 1
    publisher.heard = undefined
  }

  acts(publisher) {
    const { world, random } = this
    const { node } = world
    const span = () => random.pick([SECOND, 12 * SECOND, MINUTE, 10 * MINUTE, 3 * HOUR]) * random.next()
    const publish = () => {
      for (let count = random.pick([1, 1, 2, 3, 6]); count > 0; count--) {
        const { cid, provider, context, isRm, list } = this.append(publisher)
        world.note(`  ${cid} ${provider.slice(-4)} ${context} ${isRm ? 'removes' : (list?.names ?? 'updates')}`)
      }
      if (random.chance(0.85)) this.announce(publisher)
    }
    const sync = (options) => world.send(node.sync(publisher, options), 'ERR_SYNC_RUNNING', 'ERR_BLOCKED')
    const always = {
      publish: [30, publish],
      replay: [6, () => this.announce(publisher, random.pick(publisher.chain))],
      outage: [4, () => publisher.fail(span(), random.pick(FAILURES), () => true, random.chance(0.2) ? 5 * SECOND : undefined)],
      'head fails': [3, () => publisher.fail(span(), random.pick(FAILURES), (what) => what === 'head')],
      'blocks fail': [3, () => publisher.fail(span(), random.pick(FAILURES), (what) => what !== 'head')],
      'one block fails': [
        6,
        () => {
          const { cid, list } = random.pick(publisher.chain)
          const name = list && random.chance(0.3) ? list.cid : cid
          world.note(`  ${name}, until ${publisher.fail(span(), random.pick(FAILURES), (what) => what === name).until / SECOND}`)
        }
      ],
      fork: [
        2,
        () => {
          const length = random.int(0, publisher.chain.length - 1)
          for (const ad of publisher.restore(length)) if (ad.isRm) publisher.excused.add(`${ad.provider} ${ad.context}`)
          publisher.common = Math.min(publisher.common, length)
          publish()
        }
      ],
      'set the clock': [2, () => (world.time.wallOffset += random.pick([-HOUR, HOUR, -30 * DAY, 30 * DAY]))]
    }
    if (!node.isUp) return { ...always, start: [40, () => world.start()] }
    return {
      ...always,
      crash: [5, () => world.crash()],
      compact: [4, () => this.compact()],
      resync: [5, () => sync({ resync: true })],
      'resync to a depth': [2, () => sync({ resync: true, depth: random.int(1, 5) })],
      'sync to a depth': [1, () => sync({ depth: random.int(1, 5) })],
      sync: [2, () => sync({})],
      abort: [
        1,
        () => {
          this.overrule(publisher)
          if (node.status(publisher)) world.send(node.ingester.submit({ kind: 'abort', publisher: publisher.id, time: 0 }))
        }
      ],
      'block for a while': [
        1,
        async () => {
          publisher.isBlocked = true
          world.send(node.admin.setAllowed(publisher.id, false))
          publish()
          await world.pass(random.int(0, 5 * SECOND))
          world.send(node.admin.setAllowed(publisher.id, true))
          await world.pass(SECOND)
          publisher.isBlocked = false
        }
      ],
      'freeze for a while': [
        1,
        async () => {
          world.send(node.admin.setFrozen(true))
          publish()
          await world.pass(random.int(0, 5 * SECOND))
          world.send(node.admin.setFrozen(false))
          await world.pass(SECOND)
        }
      ],
      'remove a provider': [
        2,
        () => {
          const provider = random.pick(publisher.providers)
          this.overrule(publisher)
          ;(publisher.removed ??= new Set()).add(provider)
          world.send(node.admin.removeProvider(provider), 'ERR_NOT_FOUND')
        }
      ]
    }
  }

  async tell() {
    const { world, random } = this
    // Only a chain of over 16 advertisements is fetched by a list.
    for (const publisher of this.cast)
      for (let count = random.chance(0.08) ? 45 : random.pick([1, 3, 8]); count > 0; count--) this.append(publisher)
    for (const ad of this.cast.flatMap(({ chain }) => chain))
      world.note(`  ${ad.cid} ${ad.provider.slice(-4)} ${ad.context} ${ad.isRm ? 'removes' : ad.list?.names}`)
    // Most stories are short, since many short ones find more than a few long ones, and are easier to read.
    for (let count = random.int(3, random.pick([6, 8, 10, 12, 30])); count > 0; count--) {
      const publisher = random.pick(this.cast)
      const acts = Object.entries(this.acts(publisher))
      let left = random.next() * acts.reduce((sum, [, [weight]]) => sum + weight, 0)
      const [name, [, act]] = acts.find(([, [weight]]) => (left -= weight) < 0)
      world.note(`${name} ${publisher.id.slice(-4)}`)
      await act()
      await world.pass(random.pick([0, 20, 20, 300, 300, 3 * SECOND, 3 * SECOND, MINUTE, 2 * HOUR]) * random.next())
    }
  }

  async heal() {
    const { world } = this
    world.note('all heals')
    for (const publisher of this.cast) publisher.faults = []
    await world.pass(MAX_LAG)
    const restarts = !world.node.isUp
    if (restarts) await world.start()
    for (const publisher of this.cast) {
      // A provider that was removed returns by advertising again.
      for (const provider of publisher.removed ?? []) publisher.append({ provider, context: 'back', list: publisher.list() })
      const isHeard = publisher.heard === publisher.head || (restarts && !publisher.removed && world.node.status(publisher)?.head)
      if (!isHeard) world.announce(publisher)
    }
    // Time for the longest backoff, and for the second look at a head after a fork. No poll is due yet.
    await world.pass(3 * HOUR)
  }

  async checkEnd(publisher) {
    const { world } = this
    const { node } = world
    const status = node.status(publisher)
    assert.equal(status.state, 'idle', JSON.stringify(status))
    assert.equal(status.head, publisher.head.cid)
    // Only an operator's depth may leave something out, and then the status says so.
    if (status.gaps.length === 0) assert.deepEqual(await world.missing(publisher), [], 'it is idle, and something is missing')
    else assert.ok(node.catalog.resident.chains.get(publisher.id).stopped.length > 0)
    if (status.gaps.length === 0 && status.forked) {
      world.note('a day passes')
      await world.pass(DAY + HOUR)
    } else if (status.gaps.length > 0 || publisher.common < Infinity) {
      world.note('a last resync')
      world.send(node.sync(publisher, { resync: true }))
      await world.pass(HOUR)
    }
    await this.checkAnswers(publisher)
  }

  /** Every answer and count is the plain oldest-first model's. */
  async checkAnswers(publisher, isCompacted = false) {
    const { node } = this.world
    const live = publisher.live()
    const metadata = new Map(publisher.chain.map((ad) => [`${ad.provider} ${ad.context}`, ad.metadata]))
    for (const name of new Set([...publisher.lists.values()].flatMap(({ names }) => names))) {
      const contexts = live.filter(({ list }) => list.names.includes(name)).map(({ provider, context }) => `${provider} ${context}`)
      const own = [...(await node.contextsOf(name))].filter(([context]) => publisher.providers.includes(context.split(' ')[0]))
      assert.deepEqual(new Map(own), new Map(contexts.map((context) => [context, metadata.get(context)])), `the answer for ${name}`)
    }
    for (const provider of publisher.providers) {
      const own = live.filter((ad) => ad.provider === provider)
      const lists = [...new Map(own.map((ad) => [ad.context + ad.list.cid, ad])).values()]
      const entriesOf = (ads) => ads.reduce((sum, { list }) => sum + list.names.length, 0)
      const listed = entriesOf(lists)
      // A context remembers only so many lists, and counts a further one each time that it is advertised.
      const isCrowded = ({ context }) => lists.filter((ad) => ad.context === context).length > MAX_LISTS
      const most = listed + entriesOf(own.filter(isCrowded)) - entriesOf(lists.filter(isCrowded))
      const distinct = new Set(own.flatMap(({ context, list }) => list.names.map((name) => context + name))).size
      // A multihash that a context lists twice counts twice until a compaction, which leaves a chain without a signed head alone.
      const isExact = isCompacted && !node.catalog.resident.chains.get(publisher.id).hearsay
      const count = node.indexCount(provider)
      assert.ok(
        isExact ? count === distinct : count >= (this.hasCompacted ? distinct : listed) && count <= most,
        `${count} entries, of ${String(listed)} listed and ${distinct} distinct`
      )
    }
    const { state, gaps, forked } = node.status(publisher)
    assert.deepEqual({ state, gaps, forked }, { state: 'idle', gaps: [], forked: undefined })
  }
}

/** Rejects with an error that names the seed and tells its story. */
export async function simulate(seed) {
  const world = await World.create(seed)
  const story = new Story(world)
  try {
    await story.tell()
    await story.heal()
    for (const publisher of story.cast) await story.checkEnd(publisher)
    story.compact()
    await world.pass(MINUTE)
    for (const publisher of story.cast) await story.checkAnswers(publisher, true)
  } catch (cause) {
    world.note(cause.message)
    const chains = JSON.stringify([...world.node.catalog.resident.chains.values()])
    throw new Error(`seed ${seed} fails; replay it with SEED=${seed} SEEDS=1\n${world.trace.join('\n')}\n${chains}`, { cause })
  }
  return world
}
