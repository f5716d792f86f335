import test from 'ava';
import { outputModes } from '../../../../cli/journalctl/output/options.ts';
import { splitBySize } from '../../../../proto/batches.ts';
import { formatCursor } from '../../../../proto/cursor.ts';
import { encodeFrame } from '../../../../proto/frame/builder.ts';
import { encodeSequences, resultBatches } from '../../../../proto/result-frame.ts';
import { seededRandom } from '../../../support/random.ts';
import { oddEntries } from './odd-entries.ts';
import { entryOf, plainScreen, print } from './support.ts';

// An entry in a frame is copied as bytes, under a cached template. A plain one takes none of these short cuts.

const random = seededRandom(4);

/** As answers bring them: in frames of differing journals and senders. */
function answered(entries, frameEntries: number) {
  return [...splitBySize(entries, frameEntries, () => 1)].flatMap((part, number) => {
    const sequences = encodeSequences(
      part.map(() => ({ sequence: random.pick([1, 2 ** 31, 2 ** 52 - 99]) + random.below(99) })),
    );
    const result = { frame: encodeFrame(part), sequences, sender: random.pick([undefined, 'a', 'b']) };
    return [...resultBatches(result, `${number % 10}`.repeat(40))].flat();
  });
}

function printsAlike(t, framed, words: string[], appearance = plainScreen) {
  const plain = framed.map(({ realtimeUs, monotonicUs, fields, journalId, sequence }) => ({
    realtimeUs,
    monotonicUs,
    fields,
    journalId,
    sequence,
  }));
  t.true(
    print(framed, words, appearance) === print(plain, words, appearance),
    `seed ${random.seed}: ${words.join(' ')}`,
  );
}

test('odd entries print alike from frames and without, in every mode', (t) => {
  const entries = oddEntries(random, 60);
  const repeated = Array.from({ length: 300 }, () => random.pick(entries));
  const framed = answered(repeated, 70);
  // A merge of files takes turns between frames.
  const shuffled = Array.from({ length: 100 }, () => random.pick(framed));
  for (const mode of outputModes) {
    printsAlike(t, [...framed, ...shuffled], ['-o', mode]);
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
  for (const mode of ['short', 'json']) printsAlike(t, answered(entries, 2000), ['-o', mode]);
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

test('messages of nothing but quotation marks and backslashes are escaped alike', (t) => {
  const entries = [8, 9, 4087, 4088, 40_000].flatMap((length) =>
    ['"', '\\', '\\"x'].map((text) => entryOf([`MESSAGE=${''.padEnd(length, text)}`])),
  );
  for (const words of [[], ['-a']]) printsAlike(t, answered(entries, 4), ['-o', 'json', ...words]);
});
