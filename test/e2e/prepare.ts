import { installPacked } from './packed.js'

await installPacked()
