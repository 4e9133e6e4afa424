import { type GossipsubMessage, type Message, TopicValidatorResult } from '@libp2p/gossipsub'
import type { PeerId } from '@libp2p/interface'
import { messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { announcedAddresses, type AnnounceMessage, decodeAnnounce, encodeAnnounce, splitAddresses } from '../protocol/ipni/announce.js'
import { ProtocolError } from '../protocol/errors.js'
import { normalPeerId } from '../protocol/peer/peer-id.js'
import type { Announcement } from '../protocol/ipni/announce.js'
import { widest } from '../scope.js'
import { connectionScope } from '../transport/libp2p/libp2p-dial.js'
import type { Host } from './host.js'

/** A real announce has a few hundred bytes. Every peer of the mesh pays for a larger one, and Go resets the stream near 1 MiB. */
const LONGEST_GOSSIP = 64 * 1024

export interface Gossip {
  /** Passes on an announce that came over HTTP, with its publisher as `OrigPeer`. */
  relay(message: AnnounceMessage): Promise<void>
  stop(): void
}

interface GossipOptions {
  host: Host
  topics: string[]
  limits: () => { announceSize: number; addresses: number }
  isAllowed: (peer: string) => boolean
  onAnnounce: (announcement: Announcement) => void
  logger: Logger
}

/** Sends an announce that the host signs. It reaches the peers that are subscribed at this moment. */
export async function gossipAnnounce(host: Host, topic: string, message: AnnounceMessage): Promise<void> {
  const data = encodeAnnounce(message, 'cbor')
  if (data.length > LONGEST_GOSSIP)
    throw new ProtocolError('ERR_LIMIT', `an announce of ${data.length} bytes is too large for gossip, which takes ${LONGEST_GOSSIP}`)
  await host.services.pubsub.publish(topic, data)
}

export function joinGossip({ host, topics, limits, isAllowed, onAnnounce, logger }: GossipOptions): Gossip {
  const { pubsub } = host.services
  /** What the validator read, for the listener that gets the same message next. */
  const accepted = new WeakMap<Message, Announcement>()

  function read(author: PeerId, data: Uint8Array): Announcement {
    const longest = Math.min(limits().announceSize, LONGEST_GOSSIP)
    if (data.length > longest) throw new ProtocolError('ERR_LIMIT', `the announce is larger than ${longest} bytes`)
    const message = decodeAnnounce(data)
    const publisher = message.origPeer === undefined ? author.toString() : normalPeerId(message.origPeer)
    // As in Go, an address's /p2p/ part is ignored: the publisher could give the same address without it.
    const { addresses } = splitAddresses(message, limits())
    const signed = publisher === author.toString()
    // An indexer on our network relays what anyone sends it, so an announce is public unless its publisher signed it.
    const scope = signed ? widest(host.getConnections(author).map(connectionScope)) : 'public'
    return { publisher, cid: message.cid, addresses, signed, scope }
  }

  function validate(_: PeerId, message: Message): TopicValidatorResult {
    if (message.type !== 'signed') return TopicValidatorResult.Reject
    const author = message.from.toString()
    try {
      const announcement = read(message.from, message.data)
      // Neither forwarded nor held against the peer that passed it on, which cannot know our policy.
      if (!isAllowed(announcement.publisher)) return TopicValidatorResult.Ignore
      accepted.set(message, announcement)
      return TopicValidatorResult.Accept
    } catch (error) {
      logger.debug({ author, error: messageOf(error) }, 'refused a gossiped announce')
      return TopicValidatorResult.Reject
    }
  }

  function deliver({ detail: { msg } }: CustomEvent<GossipsubMessage>): void {
    const announcement = accepted.get(msg)
    try {
      if (announcement) onAnnounce(announcement)
    } catch (error) {
      logger.error({ error: messageOf(error) }, 'cannot take a gossiped announce')
    }
  }

  pubsub.addEventListener('gossipsub:message', deliver)
  for (const topic of topics) {
    pubsub.topicValidators.set(topic, validate)
    pubsub.subscribe(topic)
  }

  return {
    async relay(message) {
      const { publisher } = announcedAddresses(message, limits())
      if (!publisher) throw new ProtocolError('ERR_MALFORMED', "the announce's addresses name no publisher")
      // The message ID covers only the data, so a second topic would be taken for a repeat.
      if (topics.length > 0) await gossipAnnounce(host, topics[0], { ...message, origPeer: publisher })
    },
    stop() {
      pubsub.removeEventListener('gossipsub:message', deliver)
      for (const topic of topics) {
        if (host.status === 'started') pubsub.unsubscribe(topic)
        pubsub.topicValidators.delete(topic)
      }
    }
  }
}
