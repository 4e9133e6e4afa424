export { createPublisher } from './publisher.js'
export type * from './kubo/types.js'
export type * from './types.js'
