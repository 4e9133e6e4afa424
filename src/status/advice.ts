/** What to do about each thing that keeps advertisements from being indexed. The reader is a provider, or the indexer's operator. */

const OURS = "The fault is the indexer's, not the publisher's. Its operator finds the cause in the log. The sync is retried."

/** By the code of a sync's error. */
export const ERROR_ADVICE: Record<string, string | undefined> = {
  ERR_CONNECTION:
    'Check that the publisher runs, that this address is reachable from outside its network, and that its TLS certificate is valid. ' +
    'If the address has changed, announce again with the new one.',
  ERR_DIAL_REFUSED: "Announce a public address. For a publisher on the indexer's own network, its operator can set policy.dialPrivate.",
  ERR_HTTP_STATUS: "The publisher's server, or a proxy before it, refused the request or failed. Look for this request in its log.",
  ERR_NOT_SERVED:
    'Serve the head at /ipni/v1/ad/head and each block at /ipni/v1/ad/<cid>, under the announced address. ' +
    'If entries are gone for good, publish a removal of their context.',
  ERR_STALLED: "The answer stopped, or came too slowly. Check the publisher's load and bandwidth.",
  ERR_HEAD_BEHIND: 'Update the signed head before announcing, and let no cache keep /ipni/v1/ad/head.',
  ERR_SIGNATURE: 'Sign the head with the key of the peer ID that is announced, and check that the address leads to that publisher.',
  ERR_BLOCK_MISMATCH:
    'Serve each block with exactly the bytes that its CID was made from. A proxy may be changing them, or serving an error page.',
  ERR_MALFORMED: 'The answer is not what the protocol asks for. "ipnid ads list <publisher>" shows what is served, with its checks.',
  ERR_UNSUPPORTED:
    'Serve the chain over HTTP, or over HTTP on libp2p (TCP, WebSocket or QUIC), in dag-json or dag-cbor. Graphsync is not supported.',
  ERR_LIMIT: "Stay within the limit that the message names, such as with smaller entry chunks, or ask the indexer's operator to raise it.",
  ERR_WITHHELD:
    'The failure may tell of a network that you are not on. Announce a public address, ' +
    'or ask the operator, who sees it with "ipnid admin status --pubid <publisher>".',
  ERR_SHORTAGE: OURS,
  ERR_WORKER: OURS,
  ERR_UNEXPECTED: OURS
}

export const GAP_ADVICE =
  "The chain links to this advertisement, but the publisher does not serve it, or an operator's sync stopped here at its depth. " +
  'It and the older ones are not fetched; newer ones are not held up. Serve it again, or advertise their content anew. ' +
  'Past a depth, the operator fetches the rest with "ipnid admin sync --pubid <publisher> --resync".'

export const FORK_ADVICE =
  'The head no longer descends from an earlier head, as after a restore from a backup or with two publishers that share a key. ' +
  'Content of both branches is found until the new one has stood for a day and has been read whole. ' +
  'The operator can drop the abandoned one sooner with "ipnid admin sync --pubid <publisher> --resync".'

export const QUOTA_ADVICE =
  'Publish removals of content that is gone, or ask the operator for a higher quota. The waiting entries are then fetched; nothing is lost.'

export const UNKNOWN_ADVICE =
  "Check that this is the CID of an advertisement, not of content, and that the announce goes to this indexer's ingest port and gets a 204. " +
  "Then look for the publisher's peer ID among the publishers: its page has any error."

export const REMOVED_ADVICE = 'Nothing is wrong. To have the content found again, advertise it again.'

/** The reasons for which a copy of another publisher's chain does not count. */
export const COPY = /copy of|compared with/

const INVALID_ADVICE =
  'An advertisement cannot be changed, so advertise the content again in a valid one. "ipnid ads show <publisher> <cid>" shows its checks.'

/** By the reason for which an advertisement is skipped. The first match holds. */
const SKIP_ADVICE: [RegExp, string][] = [
  [/^a later advertisement/, REMOVED_ADVICE],
  [/is blocked|policy\./, "This indexer's policy does not accept it. Ask the operator to allow the peer."],
  [
    /signs for itself/,
    "Once a provider has signed an advertisement, only what it signs counts. Sign with the provider's key, or ask the operator to trust the publisher."
  ],
  [COPY, 'Another publisher serves this chain, and its copy answers. Nothing is wrong.'],
  [/operator marked|provider was removed/, 'The indexer has dropped it. Advertise the content again, or ask the operator for a resync.'],
  [/limits\./, 'Advertise the content again within that limit, or ask the operator to raise the limit.'],
  [/sign/, "Advertise the content again, signed with the publisher's or the provider's key."]
]

export function adviceOnError(code: string): string {
  return ERROR_ADVICE[code] ?? OURS
}

export function adviceOnSkip(reason: string): string {
  return SKIP_ADVICE.find(([pattern]) => pattern.test(reason))?.[1] ?? INVALID_ADVICE
}

/** For entries that wait. Any other reason is the message of a failed fetch, whose advice comes with the publisher's error. */
export function adviceOnWait(reason: string): string | undefined {
  if (reason.includes('policy.quota')) return QUOTA_ADVICE
  return reason.includes('slow to come') ? ERROR_ADVICE.ERR_STALLED : undefined
}
