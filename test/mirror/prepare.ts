import { without } from '../support/tools.js'
import { installS3 } from './s3-server.js'

if (!without('go')) await installS3()
