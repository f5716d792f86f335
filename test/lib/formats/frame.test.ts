import test from 'ava';
import { WaxlogError } from '../../../lib/base/error.ts';
import { maxFrameBytes, maxTimestampUs } from '../../../lib/base/limits.ts';
import { ByteReader, ByteWriter } from '../../../lib/base/varint.ts';
import { compress, decompress } from '../../../lib/formats/codec.ts';
import { encodeFrame, FrameBuilder } from '../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import { frameEntries } from '../../../lib/formats/frame/frame.ts';
import { releaseFrames } from '../../../lib/formats/frame/release.ts';
import { fieldsOf, mutate, randomEntries } from '../../support/entries.ts';
import { seededRandom } from '../../support/random.ts';

test('the bytes of a frame are as docs/reference/formats.md shows them', (t) => {
  const entries = [
    { realtimeUs: 1000, monotonicUs: 400, fields: fieldsOf('A=x', 'MESSAGE=hi') },
    { realtimeUs: 999, monotonicUs: 399, fields: fieldsOf('A=x', 'MESSAGE=') },
  ];
  const hex =
    '01020201' + '01410278' + '074d45535341474500' + '020001' + '0000' + 'd00f03' + 'b00900' + '0200' + '6869';
  t.is(encodeFrame(entries).toString('hex'), hex);
  t.deepEqual(frameEntries(decodeFrame(Buffer.from(hex, 'hex'))), entries);
});

test('any entries come back from a frame as they went in', (t) => {
  const random = seededRandom(1);
  for (let round = 0; round < 40; round++) {
    const entries = randomEntries(random, 1 + random.below(round * 30));
    entries[0].realtimeUs = random.pick([0, maxTimestampUs]);
    entries.at(-1).monotonicUs = random.pick([0, maxTimestampUs]);
    t.is(
      JSON.stringify(frameEntries(decodeFrame(encodeFrame(entries)))),
      JSON.stringify(entries),
      `seed ${random.seed}`,
    );
  }
});

test('a builder is full before its frame could pass a limit', (t) => {
  for (const fields of [
    fieldsOf('MESSAGE='),
    fieldsOf(...Array(1000).fill('MESSAGE=')),
    fieldsOf(`MESSAGE=${'x'.repeat(9999)}`),
  ]) {
    const builder = new FrameBuilder();
    while (!builder.isFull) builder.addEntry({ realtimeUs: 1, monotonicUs: 1, fields });
    t.is(decodeFrame(builder.finish()).entryCount, builder.entryCount);
  }
});

test('a mutated frame is refused by name, or holds entries that survive another round', (t) => {
  const random = seededRandom(2);
  const original = encodeFrame(randomEntries(random, 8));
  let refused = 0;
  for (let round = 0; round < 5000; round++) {
    try {
      const entries = frameEntries(decodeFrame(mutate(random, original)));
      if (JSON.stringify(frameEntries(decodeFrame(encodeFrame(entries)))) !== JSON.stringify(entries))
        t.fail(`round ${round}`);
    } catch (error) {
      if (!(error instanceof WaxlogError && error.message.startsWith('bad frame: '))) throw error;
      refused++;
    }
  }
  t.true(refused > 1000 && refused < 5000);
});

test('integers are exact up to 2^53 - 1, with either sign', (t) => {
  for (const value of [0, 63, 64, 127, 128, 2 ** 31, 2 ** 32 + 1, 2 ** 52 + 1, Number.MAX_SAFE_INTEGER]) {
    const writer = new ByteWriter();
    writer.unsigned(value);
    writer.signed(value);
    writer.signed(0 - value);
    const reader = new ByteReader(writer.view(), 'test');
    t.deepEqual([reader.unsigned(), reader.signed(), reader.signed(), reader.remaining], [value, value, 0 - value, 0]);
    const [again, unsigned, signed] = [new ByteReader(writer.view(), 'test'), new Float64Array(1), new Float64Array(2)];
    again.column(unsigned, 1, 'unsigned');
    again.column(signed, 2, 'signed');
    t.deepEqual([...unsigned, ...signed, again.remaining], [value, value, 0 - value, 0]);
  }
});

test('a column takes and refuses the same bytes as single numbers do', (t) => {
  const random = seededRandom(3);
  const outcome = (read) => {
    try {
      return read();
    } catch (error) {
      return error instanceof WaxlogError ? 'refused' : error;
    }
  };
  for (let round = 0; round < 5000; round++) {
    const body = Array.from({ length: random.below(11) }, () => random.pick([0x80, 0x81, 0xff]));
    const bytes = Uint8Array.from([...body, random.pick([0, 1, 0x0f, 0x10, 0x1f, 0x20, 0x7f, 0x80])]);
    const [kind, numbers] = [random.pick(['signed', 'unsigned']), new Float64Array(1)];
    t.is(
      outcome(() => (new ByteReader(bytes, 'test').column(numbers, 1, kind), numbers[0])),
      outcome(() => new ByteReader(bytes, 'test')[kind]()),
      `${kind} ${bytes}`,
    );
  }
});

test('releasing frees a large decompressed frame, and nothing that shares its memory', async (t) => {
  const entryOf = (length) => ({ realtimeUs: 1, monotonicUs: 1, fields: fieldsOf(`MESSAGE=${'x'.repeat(length)}`) });
  const inflated = async (entry) => decodeFrame(await decompress(await compress(encodeFrame([entry]), 'thorough')));
  const [large, small] = [entryOf(300_000), entryOf(100)];
  const frames = [await inflated(large), await inflated(small), decodeFrame(encodeFrame([large]))];
  const readBefore = frameEntries(frames[0]);
  for (const frame of frames) releaseFrames([frame]);
  t.is(frames[0].buffer.length, 0);
  t.deepEqual([readBefore, ...frames.slice(1).map(frameEntries)], [[large], [small], [large]]);
});

test('decompression never yields more than the stated size', async (t) => {
  const bomb = await compress(Buffer.alloc(maxFrameBytes + 1), 'quick');
  await t.throwsAsync(decompress(bomb), { message: /over the limit/ });
  await t.throwsAsync(decompress({ ...bomb, rawBytes: 100 }), { message: /cannot decompress/ });
  await t.throwsAsync(decompress({ ...bomb, rawBytes: 100, codec: 9 }), { message: /codec 9 is unknown/ });
});
