/** Where a publisher serves its chain. */

/** The head and the blocks lie under this path. It is also the protocol's name in libp2p's well-known document. */
export const IPNI_PATH = '/ipni/v1/ad'
/** libp2p's list of a server's protocols and their paths: where it is now, and where it used to be. */
export const WELL_KNOWN_PATHS = ['/.well-known/libp2p/protocols', '/.well-known/libp2p']
/** The libp2p protocol whose streams each carry one HTTP request. */
export const HTTP_OVER_LIBP2P = '/http/1.1'
