import test from 'ava';
import { encodeFrame } from '../../../lib/formats/frame/builder.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import { encodeErrors, holdsErrorsOf } from '../../../lib/store/error-copies.ts';
import { fieldsOf } from '../../support/entries.ts';

/** Four errors of one template, the last as given, in a block that is large enough for a copy. */
function blockWith({ host = 'a', message = 'four', realtimeUs = 4, monotonicUs = 4, extra = [] }) {
  const entryOf = (time: number, ...fields: string[]) => ({
    realtimeUs: time,
    monotonicUs: time,
    fields: fieldsOf(...fields),
  });
  const entries = [
    entryOf(0, `DUMP=${'x'.repeat(140_000)}`),
    ...[1, 2, 3].map((time) => entryOf(time, 'PRIORITY=3', '_HOSTNAME=a', `MESSAGE=${time}`)),
    { ...entryOf(realtimeUs, 'PRIORITY=3', `_HOSTNAME=${host}`, `MESSAGE=${message}`, ...extra), monotonicUs },
  ];
  return [{ firstSequence: 1, frame: decodeFrame(encodeFrame(entries)) }];
}

test('a copy of errors fits its own block, and none that differs in one entry', async (t) => {
  const copy = await encodeErrors(blockWith({}));
  t.true(await holdsErrorsOf(copy, blockWith({})));
  for (const change of [
    { host: 'b' },
    { message: 'foul' },
    { realtimeUs: 5 },
    { monotonicUs: 5 },
    { extra: ['A=b'] },
  ]) {
    t.false(await holdsErrorsOf(copy, blockWith(change)), JSON.stringify(change));
    t.false(await holdsErrorsOf(await encodeErrors(blockWith(change)), blockWith({})), JSON.stringify(change));
  }
});
