import test from 'ava';
import { outputModes } from '../../../../cli/journalctl/output/options.ts';
import { splitBySize } from '../../../../lib/base/batches.ts';
import { formatCursor } from '../../../../lib/formats/cursor.ts';
import { encodeFrame } from '../../../../lib/formats/frame/builder.ts';
import { encodeSequences, resultBatches } from '../../../../lib/formats/result-frame.ts';
import { seededRandom } from '../../../support/random.ts';
import { oddEntries } from './odd-entries.ts';
import { entryOf, plainScreen, print, printBatches, withEnvironment } from './support.ts';

// An entry in a frame is copied as bytes, under a cached template. A plain one takes none of these short cuts.

const random = seededRandom(4);

/** As answers bring them: in frames of differing journals and senders. */
function answered(entries, frameEntries: number) {
  return [...splitBySize(entries, frameEntries, () => 1)].flatMap((part, number) => {
    const sequences = encodeSequences(
      part.map(() => ({ sequence: random.pick([1, 2 ** 31, 2 ** 52 - 99]) + random.below(99) })),
    );
    const result = { frame: encodeFrame(part), sequences, sender: random.pick([undefined, 'a', 'b']) };
    return [...resultBatches(result, `${number % 10}`.repeat(40))];
  });
}

const oneByOne = (batches) => batches.flatMap((batch) => [...batch]);

function printsAlike(t, batches, words: string[], appearance = plainScreen) {
  const framed = oneByOne(batches);
  const plain = framed.map(({ realtimeUs, monotonicUs, fields, journalId, sequence }) => ({
    realtimeUs,
    monotonicUs,
    fields,
    journalId,
    sequence,
  }));
  const [expected, note] = [print(plain, words, appearance), `seed ${random.seed}: ${words.join(' ')}`];
  t.true(printBatches(batches, words, appearance) === expected, note);
  t.true(print(framed, words, appearance) === expected, note);
}

test('odd entries print alike from frames and without, in every mode', (t) => {
  const entries = oddEntries(random, 60);
  const repeated = Array.from({ length: 300 }, () => random.pick(entries));
  const framed = answered(repeated, 70);
  // A merge of files takes turns between frames.
  const shuffled = Array.from({ length: 100 }, () => random.pick(oneByOne(framed)));
  for (const mode of outputModes) {
    printsAlike(t, [...framed, shuffled], ['-o', mode]);
    printsAlike(t, framed, ['-o', mode, '-a'], { ...plainScreen, colours: random.pick([0, 256]) });
  }
});

test('no odd byte passes for plain, wherever it stands', (t) => {
  const entries = Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte)).flatMap((byte) =>
    Array.from({ length: /[\x1f-#[-\]~-\x80\xff]/.test(byte) ? 60 : 4 }, () => {
      const filler = Array.from({ length: random.below(22) }, () => random.pick([...' !#[]~a']));
      return entryOf([`MESSAGE=${filler.toSpliced(random.below(filler.length + 1), 0, byte).join('')}`]);
    }),
  );
  for (const mode of ['short', 'json', 'cat']) printsAlike(t, answered(entries, 2000), ['-o', mode]);
});

test('UTF-8 prints alike, at every edge of what is valid and printable', (t) => {
  const edges = [
    0x7f, 0x9f, 0x7ff, 0xd7ff, 0xdfff, 0xfdcf, 0xfdef, 0xfffd, 0xffff, 0x1fffd, 0x1ffff, 0x10fffd, 0x10ffff,
  ];
  const encode = (code, length) =>
    Array.from(
      { length },
      (_, at) => (at === 0 ? (0xff00 >> length) & 0xff : 0x80) | ((code >> (6 * (length - 1 - at))) & 0x3f),
    );
  const sequences = edges
    .flatMap((edge) => [edge, edge + 1])
    .flatMap((code) => [2, 3, 4, 5].map((length) => encode(code, length)));
  const characters = sequences
    .flatMap((bytes) => [bytes, bytes.slice(0, -1)])
    .map((bytes) => String.fromCharCode(...bytes));
  const filler = () =>
    Array.from({ length: random.below(4) }, () => random.pick(['abcdefg', 'a', '\t', '"', '\xc3\xa9'])).join('');
  const messages = characters.flatMap((text) => [
    text,
    filler() + text,
    filler() + text + filler(),
    `${filler()}\n${filler()}`,
  ]);
  const batches = answered(
    messages.map((message) => entryOf([`MESSAGE=${message}`])),
    2000,
  );
  for (const words of [[], ['-a'], ['-o', 'json'], ['-o', 'cat']]) printsAlike(t, batches, words);
});

test('fields that vary too much to be shared print alike, and so do more templates than are cached', (t) => {
  const entries = Array.from({ length: 700 }, (_, at) =>
    entryOf([
      `_HOSTNAME=host-number-${at % 300}`,
      `_BOOT_ID=boot-number-${at >> 1}`,
      `MESSAGE=message number ${at}`,
      `_PID=${at}`,
      `BULK=${at % 250}${'x'.repeat(at % 250 < 50 ? 200_000 : 0)}`,
    ]),
  );
  for (const mode of ['short', 'json']) printsAlike(t, answered(entries, 700), ['-o', mode]);
});

test("runs of plain lines print alike, whatever a writer's own time is and wherever the clocks change", (t) => {
  // On Lord Howe Island the clocks go back by half an hour then.
  const changeUs = Date.parse('2026-04-04T15:00Z') * 1000;
  const oddTimes = [
    '',
    '0',
    '00',
    '1',
    '0123',
    '12a',
    ' 1',
    '-1',
    '9007199254740993',
    '9'.repeat(16),
    '0'.repeat(16) + '1',
  ];
  const entries = Array.from({ length: 600 }, (_, at) => {
    const timeUs = changeUs + (at - 300) * 20e6 + random.below(1e6);
    const own = random.below(4) === 0 ? random.pick(oddTimes) : changeUs + (random.below(7200) - 3600) * 1_000_001;
    const fields = [
      `_BOOT_ID=${at >> 7}`,
      `_COMM=${'c'.repeat((at >> 4) % 9)}`,
      `MESSAGE=${'m'.repeat(random.below(30))}`,
    ];
    return entryOf(at & 32 ? [`_SOURCE_REALTIME_TIMESTAMP=${own}`, ...fields] : fields, timeUs);
  });
  withEnvironment({ TZ: '<+1030>-10:30<+11>-11,M10.1.0,M4.1.0' }, () => {
    for (const mode of outputModes.filter((name) => /short|unit/.test(name)))
      printsAlike(t, answered(entries, 250), ['-o', mode]);
    const around = [-1, 0, 1799, 1800].map((seconds) => entryOf(['MESSAGE=m'], changeUs + seconds * 1e6));
    const times = print(around, ['-o', 'short-iso']);
    t.deepEqual(times.match(/T\S+/g), ['T01:59:59+1100', 'T01:30:00+1030', 'T01:59:59+1030', 'T02:00:00+1030']);
  });
});

test('a printed cursor is the one that --show-cursor gives, whatever the size of its numbers', (t) => {
  const numbers = Array.from({ length: 52 }, (_, bits) => [
    2 ** bits - 1,
    2 ** bits,
    Math.floor(2 ** bits * 1.67),
  ]).flat();
  const entries = numbers.map((number, at) => ({
    ...entryOf(['A=b'], number),
    journalId: `${at % 3}`.repeat(32),
    sequence: numbers.at(-1 - at),
  }));
  t.deepEqual(print(entries, ['-o', 'export']).match(/(?<=^__CURSOR=).*/gm), entries.map(formatCursor));
});

test('messages of nothing but characters that grow are written alike', (t) => {
  const entries = [8, 9, 4087, 4088, 40_000, 65_536, 65_537].flatMap((length) =>
    ['"', '\\', '\\"x', '\t'].map((text) => entryOf([`MESSAGE=${''.padEnd(length, text)}`])),
  );
  for (const words of [['-o', 'json'], ['-o', 'json', '-a'], []]) printsAlike(t, answered(entries, 4), words);
});
