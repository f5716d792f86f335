import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { mebibyte } from '../../../lib/base/limits.ts';
import { parseSizeBytes } from '../../../lib/base/units.ts';
import { startUp } from '../../support/fleet.ts';
import { type FixtureEntry, toExport } from '../../support/journal-fixture.ts';
import { waxlog, waxlogOutput } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';

let up: Awaited<ReturnType<typeof startUp>>;
test.before(async () => void (up = await startUp()));
test.after.always(() => up.stop());

const random = seededRandom(7);
const output = (...args: string[]) => waxlogOutput(['journalctl', ...args], up);
const messages = async () => (await output('-o', 'cat', '--order=arrival')).trim().split('\n');

/** One entry, with bytes that do not compress. */
function store(message: string, bytes: number, realtimeUs = Date.now() * 1000) {
  const fields: FixtureEntry['fields'] = Object.entries({ MESSAGE: message, NOISE: random.bytes(bytes) });
  return waxlogOutput(['import', '-'], { ...up, input: toExport([{ realtimeUs, fields }]) });
}

function bytesOnDisk() {
  const folder = join(up.home, 'collector');
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return names.reduce((sum, name) => sum + (statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0), 0);
}

test.serial('--rotate closes a segment, and --header lists them', async (t) => {
  await store('old', 10, 1e15);
  await output('--rotate');
  await store('large', 3 * mebibyte);
  await output('--flush', '--rotate');
  await store('small', 10);
  await output('--rotate');
  const header = await output('--header');
  t.deepEqual(header.match(/(?<=^State: ).*/gm), ['ARCHIVED', 'ARCHIVED', 'ARCHIVED', 'ONLINE']);
  t.regex(header, /^Head realtime timestamp: Sun 2001-09-09 01:46:40 UTC \(38d7ea4c68000\)$/m);
});

test.serial('--vacuum-time removes only old segments, and a bound of 0 none', async (t) => {
  await output('--vacuum-size=0', '--vacuum-files=0');
  t.deepEqual(await messages(), ['old', 'large', 'small']);
  const { stderr } = await waxlog(['journalctl', '--vacuum-time=1year'], up);
  t.regex(stderr, /^Vacuuming done, freed \S+ of archived journals \(entries: 1, segments: 1\)\.\n$/);
  t.deepEqual(await messages(), ['large', 'small']);
});

test.serial('--vacuum-size frees the disk, and --disk-usage says so', async (t) => {
  const reported = async () => parseSizeBytes(/take up (\S+) in/.exec(await output('--disk-usage'))![1])!;
  t.true(bytesOnDisk() > 3 * mebibyte && (await reported()) >= 3 * mebibyte);
  t.like(await waxlog(['journalctl', '--vacuum-size=1M', '-q'], up), { status: 0, stderr: '' });
  t.true(bytesOnDisk() < mebibyte && (await reported()) < mebibyte);
  t.deepEqual(await messages(), ['small']);
});

test.serial('--vacuum-files counts the open segment and never removes it; what is left verifies', async (t) => {
  await store('open', 10);
  await output('--vacuum-files=1');
  t.deepEqual(await messages(), ['open']);
  await output('--sync');
  t.is((await waxlog(['journalctl', '--verify'], up)).status, 0);
});
