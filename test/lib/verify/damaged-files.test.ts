import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { waxlog } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';
import { copyOf, editStore, openSealed } from '../../support/sealed.ts';

const random = seededRandom(5);
const inLog = await openSealed();
for (let frame = 0; frame < 10; frame++) await inLog.log(random.bytes(2000).toString('hex'));
await inLog.stop();
const inTable = copyOf(inLog.home);
await editStore(inTable, async () => undefined);

async function verifyAfter(original: string, suffix: string, damage: (content: Buffer) => Buffer | undefined) {
  const folder = join(copyOf(original), 'collector');
  const path = join(
    folder,
    readdirSync(folder).find((name) => name.endsWith(suffix)),
  );
  const content = damage(readFileSync(path));
  if (content) writeFileSync(path, content);
  else rmSync(path);
  return waxlog(['journalctl', '--verify', '-q', '-D', folder]);
}

const flip = (place: (length: number) => number) => (content: Buffer) => {
  content[place(content.length)] ^= 1;
  return content;
};

const cases = [
  ['a bit flipped early in the write log', inLog.home, '.log', flip(() => 2000), 1],
  ["a bit flipped in the log's last write", inLog.home, '.log', flip((length) => length - 9), 2],
  ['a last write cut short, as by a crash', inLog.home, '.log', (content) => content.subarray(0, -9), 0],
  ['a bit flipped in a table', inTable, '.ldb', flip((length) => length >> 2), 1],
  ['a table overwritten with zeros', inTable, '.ldb', (content) => content.fill(0), 1],
  ['a table cut short', inTable, '.ldb', (content) => content.subarray(0, 5000), 1],
  ['a table removed', inTable, '.ldb', () => undefined, 1],
];

for (const [title, home, suffix, damage, status] of cases) {
  test(`${title} ends in status ${status}`, async (t) => {
    const result = await verifyAfter(home, suffix, damage);
    t.is(result.status, status, result.stdout);
  });
}
