export { createPublisher } from './publisher.js'
export type * from './types.js'
