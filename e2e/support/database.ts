import { mongoUrl } from '@ohmline/cli/stack';
import { MongoClient } from 'mongodb';
import { stack } from './shared.js';

/** Looks behind the API, at what a stack's MongoDB holds. */
export async function inDatabase(
  use,
  url = mongoUrl(stack.read('ports.json').mongo, stack.read('secrets.json')),
) {
  const client = new MongoClient(url);
  return Promise.resolve(use(client.db())).finally(() => client.close());
}

/** Lets read leases run out, without the wait. */
export function endReads(om, url?) {
  return inDatabase(async (db) => {
    const named = await db.collection('store.objects').distinct('_id', { bucket: om.bucket });
    const dropped = await db.collection('store.orphans').distinct('_id', { 'address.bucket': om.bucket });
    await db.collection('store.leases').deleteMany({ objectId: { $in: [...named, ...dropped] } });
  }, url);
}
