import { hostname } from 'node:os';
import { bytesFromText } from '../../../../lib/base/bytes.ts';
import type { Random } from '../../../support/random.ts';
import { entryOf } from './support.ts';

const words = ['needle', 'a', 'disk full', ' ', '"', '\\', '%s', '=', 'x'.repeat(37), '/etc/app.conf: '];
const unicode = ['é', 'żółć', '日本語のログ', '한글', '🌍', '😀', 'e\u0301', '\u2028', '\ufeff', '\u00a0'].map(
  bytesFromText,
);
const spacing = ['\n', '\n', '\n\n', '\t', '\r\n', '\r\r\n'];
const sequences = ['\x1b[31m', '\x1b[0;1m', '\x1b[m', '\x1b]0;title\x07'];
const controls = ['\r', '\0', '\x07', '\x7f', '\x1b', '\x1b[2J', '\x1b[3', '\x1b]0;open', '\xc2\x9b'];
const badUtf8 = ['\xff', '\xc3', '\xc0\x80', '\xed\xa0\x80', '\xef\xbf\xbe', '\xef\xb7\x90', '\xf0\x9f\xbf\xbf'];

const kinds = [
  words,
  [...words, ...unicode],
  [...words, ...spacing],
  [...words, ...unicode, ...spacing, ...sequences],
  [...words, ...spacing, ...sequences, ...controls],
  [...words, ...unicode, ...badUtf8],
];

function oddValue(random: Random) {
  if (random.chance(0.06)) return 'y'.repeat(random.pick([280, 291, 292, 298, 299, 300, 4087, 4088, 4094, 9000]));
  const pieces = random.pick(kinds);
  return Array.from({ length: random.below(random.pick([3, 12, 50])) }, () => random.pick(pieces)).join('');
}

/** One host over three boots, in steps that cross changes of daylight saving time. */
export function oddEntries(random: Random, count: number) {
  let [realtimeUs, monotonicUs] = [1_767_603_600_000_000, 1];
  return Array.from({ length: count }, (_, index) => {
    realtimeUs += 1 + random.below(random.pick([10, 2e6, 1e8, 1e12]));
    monotonicUs += 1 + random.below(random.pick([10, 2e6, 4e9]));
    const pairs = [`_BOOT_ID=${String(1 + Math.floor((3 * index) / count)).repeat(32)}`, `_HOSTNAME=${hostname()}`];
    const maybe = (probability: number, name: string, value: () => unknown) => {
      if (random.chance(probability)) pairs.push(`${name}=${value()}`);
    };
    const usually = (usual: string) => () => (random.chance(0.8) ? usual : oddValue(random));
    maybe(0.95, 'MESSAGE', () => oddValue(random));
    // journalctl would highlight in the last message what -g found in the first.
    maybe(pairs.at(-1).includes('needle') ? 0 : 0.1, 'MESSAGE', () => `second ${index}`);
    maybe(0.8, 'PRIORITY', () => random.pick([0, 1, 2, 3, 4, 5, 6, 7, 8, '', 'err']));
    maybe(0.6, 'SYSLOG_IDENTIFIER', usually('app'));
    maybe(0.5, '_COMM', usually('comm'));
    maybe(0.5, '_PID', usually('812'));
    maybe(0.3, 'SYSLOG_PID', usually('77'));
    maybe(0.4, '_SYSTEMD_UNIT', () => 'app.service');
    maybe(0.2, '_SYSTEMD_USER_UNIT', () => 'user.service');
    maybe(0.2, '_TRANSPORT', () => random.pick(['audit', 'stdout']));
    maybe(0.2, '_SOURCE_REALTIME_TIMESTAMP', () => random.pick([realtimeUs - 7_000_001, 0, 1, 'soon']));
    maybe(0.1, '_SOURCE_MONOTONIC_TIMESTAMP', () => random.pick([monotonicUs + 5, 0, 'soon']));
    maybe(0.15, 'MESSAGE_ID', () =>
      random.pick(['39f53479d3a045ac8e11786248231fbf', '1675d7f172174098b1108bf8c7dc8f5d', 'no']),
    );
    maybe(0.3, 'UNIT', () => random.pick(['a.service', 'u'.repeat(4091), 'u'.repeat(4092), 'two\nlines']));
    maybe(0.1, 'DOCUMENTATION', () => random.pick(['https://example.org/a', 'man:app(8) info:app', 'ask me']));
    maybe(0.3, 'CONFIG_FILE', () => '/etc/app.conf');
    for (const name of ['A', 'A', 'A', 'B']) maybe(0.25, name, () => oddValue(random));
    return entryOf(pairs, realtimeUs, monotonicUs);
  });
}

/** A journal file keeps each `NAME=value` once, and gives an entry's fields in the order it first saw them. */
export function inJournalOrder(entries) {
  const ranks = new Map<string, number>();
  return entries.map((entry) => {
    const pairs = [...new Set<string>(entry.fields.map(({ name, value }) => `${name}=${value}`))];
    for (const pair of pairs) ranks.set(pair, ranks.get(pair) ?? ranks.size);
    pairs.sort((left, right) => ranks.get(left) - ranks.get(right));
    return entryOf(pairs, entry.realtimeUs, entry.monotonicUs);
  });
}
