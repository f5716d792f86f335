import koffi from 'koffi';
import { libc } from './libc.ts';

/** TIME_OK. */
const synchronised = 0;
/** Room for struct timex on every architecture. */
const timexBytes = 256;
const timexStart = koffi.struct({ modes: 'unsigned int', offset: 'long', frequency: 'long', maxError: 'long' });

const adjtimex = libc.func('int adjtimex(void *timex)') as (timex: Buffer) => number;

/** The kernel's bound on the clock's error, if something keeps the clock synchronised. */
export function maxClockErrorUs(): number | undefined {
  // With `modes` zero, the call only reads.
  const timex = Buffer.alloc(timexBytes);
  if (adjtimex(timex) !== synchronised) return undefined;
  return Number((koffi.decode(timex, timexStart) as { maxError: number | bigint }).maxError);
}
