// Lets LevelDB go on with a store's files as a collector would, and prints every value that it gives for one key.
import { ClassicLevel } from 'classic-level';

const [folder, key, firstKey] = process.argv.slice(2);
const database = new ClassicLevel(folder, { valueEncoding: 'hex' });

async function show() {
  console.log(await database.get(key));
  for (const range of [{}, { gte: key }, { lte: key, reverse: true }]) {
    console.log(new Map(await database.iterator(range).all()).get(key));
  }
}

await show();
await database.batch(Array.from({ length: 50 }, () => ({ type: 'del', key: 'access/x' })));
await show();
// This moves only the first table of a level, as LevelDB does in its own time.
await database.compactRange(firstKey, firstKey);
await show();
await database.compactRange('a', 'z');
await show();
await database.close();
