import { existsSync, readFileSync } from 'node:fs';
import test from 'ava';
import { formatTimestamp, formatWallTime, isoStyle } from '../../../cli/journalctl/output/time-format.ts';
import { WallClock } from '../../../cli/journalctl/output/wall-clock.ts';
import { fromWallTime, localZone, namedZone, toWallTime } from '../../../lib/os/time-zone.ts';
import { parseZoneFile } from '../../../lib/os/zone-file.ts';
import { withEnvironment } from '../../cli/journalctl/output/support.ts';
import { runProgram, skipping } from '../../support/processes.ts';
import { seededRandom } from '../../support/random.ts';

const random = seededRandom(8536);
const hoursOf2026 = Array.from({ length: 8760 }, (_, hour) => 1_767_225_600 + hour * 3600);
const instants = [...hoursOf2026, ...Array.from({ length: 500 }, () => random.below(4_500_000_000))];
const berlinFile = '/usr/share/zoneinfo/Europe/Berlin';
const withZoneFiles = existsSync(berlinFile) ? test : skipping(test, 'tzdata');
const berlinRule = 'CET-1CEST,M3.5.0,M10.5.0/3';

const settings = [
  ...['Europe/Berlin', ':Europe/Dublin', 'America/Sao_Paulo', 'America/Nuuk', 'Australia/Lord_Howe', 'Asia/Kathmandu'],
  ...['/usr/share/zoneinfo/Asia/Tokyo', 'Africa/Casablanca', 'UTC', 'UTC+3', 'Nowhere/Land', '<+0330>-3:30'],
  ...[berlinRule, 'NZST-12NZDT,M9.5.0,M4.1.0/3', 'AAA3BBB1,J60/-1,300/25:30'],
];

for (const TZ of settings) {
  withZoneFiles(`TZ=${TZ} reads as in the C library`, async (t) => {
    const input = instants.map((seconds) => `@${seconds}\n`).join('');
    const { stdout } = await runProgram('date', ['-f', '-', '+%a %F %T %Z|%FT%T%z'], { input, env: { TZ } });
    const zone = localZone(TZ);
    const iso = new WallClock(isoStyle, zone);
    const ours = instants.map(
      (seconds) => `${formatTimestamp(seconds * 1e6, zone)}|${formatWallTime(seconds * 1e6, iso)}`,
    );
    const theirs = stdout.split('\n');
    const at = ours.findIndex((line, index) => line !== theirs[index]);
    t.is(at, -1, `seed ${random.seed}: ${ours[at]} is not ${theirs[at]}`);
  });
}

test('a wall time leads back to its instant, or to the earlier of two', (t) => {
  const zone = localZone(berlinRule);
  const changed = hoursOf2026.filter((seconds) => fromWallTime(toWallTime(seconds, zone), zone) !== seconds);
  t.deepEqual(changed, [Date.parse('2026-10-25T01:00Z') / 1000]);
});

test('a skipped time is read with the offset from before the change', (t) => {
  const wall = { year: 2026, month: 3, day: 29, hour: 2, minute: 30, second: 0 };
  t.is(fromWallTime(wall, localZone(berlinRule)), Date.parse('2026-03-29T01:30Z') / 1000);
});

test('only zones of the database have names', (t) => {
  t.is(namedZone('Asia/Tokyo')(0).offsetSeconds, 9 * 3600);
  for (const name of ['Mars/Base', 'Europe', '../zoneinfo/UTC', '/etc/localtime', '']) t.is(namedZone(name), undefined);
});

test('without zone files, Intl gives the offsets', (t) => {
  const state = (name) => withEnvironment({ TZDIR: '/nonexistent' }, () => namedZone(name)?.(hoursOf2026[0]));
  t.deepEqual(state('America/New_York'), { offsetSeconds: -5 * 3600, abbreviation: 'EST' });
  t.deepEqual(state('Asia/Kathmandu'), { offsetSeconds: 20_700, abbreviation: '+0545' });
  t.is(state('Mars/Base'), undefined);
});

withZoneFiles('a zone file cut short is refused', (t) => {
  const file = readFileSync(berlinFile);
  for (let length = 0; length < file.lastIndexOf('\nCET'); length += 7)
    t.is(parseZoneFile(file.subarray(0, length)), undefined);
});
