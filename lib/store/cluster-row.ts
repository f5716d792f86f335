import { createHash } from 'node:crypto';
import { type Bytes, bytesFromText, emptyBytes } from '../base/bytes.ts';
import type { Entry } from '../formats/entry.ts';
import type { ReceivedFrame } from './block.ts';

// An entry's row in ClickHouse. `fields` has NAME=value for each field, in order. The first MESSAGE has a column of
// its own, and only its name stands in `fields`.

export const messageName = 'MESSAGE';

/** What the verifier expects ClickHouse to work out from the row's columns. */
export function rowHash({ realtimeUs, monotonicUs, fields }: Entry, sender: string, arrivalUs: number): Buffer {
  const at = fields.findIndex(({ name }) => name === messageName);
  const items = fields.map(({ name, value }, index) => (index === at ? name : `${name}=${value}`));
  const texts: Bytes[] = [bytesFromText(sender), fields[at]?.value ?? emptyBytes];
  const numbers = [realtimeUs, monotonicUs, arrivalUs, Number(at >= 0), ...texts.map(({ length }) => length)];
  const text = `${numbers.join(' ')} [${items.map(({ length }) => length).join(',')}]${texts.join('')}${items.join('')}`;
  return createHash('sha256').update(text, 'latin1').digest();
}

/** Two frames with this in common are one frame that was sent twice. */
export function frameIdentity({ sender, frame }: ReceivedFrame): Buffer {
  return createHash('sha256').update(`${sender}\0`).update(frame.buffer).digest().subarray(0, 16);
}

/** The bounds of one request for rows, and of a block. */
export const maxRowBlocks = 4096;
export const maxBlockEntries = 65_536;
export const maxRowEntries = 2 * maxBlockEntries;
/** A sequence and a hash. */
export const rowHashBytes = 40;
