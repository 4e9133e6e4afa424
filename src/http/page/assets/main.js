import { parameter } from './address.js'
import { startAdvertisementCheck } from './advertisement.js'
import { byId } from './dom.js'
import { startLookup } from './lookup.js'
import { startOverview } from './overview.js'
import { keepPlace } from './place.js'
import { startPublisher } from './publisher.js'
import { startPublisherList } from './publishers.js'
import { answered } from './watch.js'

const publisher = parameter('publisher')
byId(publisher ? 'publisher' : 'home').hidden = false
startOverview()
if (publisher) startPublisher(publisher)
else {
  startLookup()
  startAdvertisementCheck()
  startPublisherList()
}
keepPlace(answered)
