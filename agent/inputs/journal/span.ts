import { type Entry, fieldValue } from '../../../lib/formats/entry.ts';

/** The range of monotonic times last read from a file, all from one journald in one boot. Its JSON keys are stored. */
export interface Span {
  readonly bootId: string;
  /** `MACHINE_ID` or `MACHINE_ID.NAMESPACE`, which is also what that journald calls its directory. */
  readonly writer: string;
  readonly firstUs: number;
  readonly lastUs: number;
  /** How many entries have the time `lastUs`. journald gives one time to all entries of one event loop iteration. */
  readonly lastCount: number;
}

/** A boot id, and the longest name of a directory. */
const maxIdBytes = 32 + 255;

/** Undefined for an entry that journald cannot have written. */
export function spanOf({ monotonicUs, fields }: Entry): Span | undefined {
  const bootId = fieldValue(fields, '_BOOT_ID');
  if (bootId === undefined || monotonicUs === 0) return undefined;
  const machineId = fieldValue(fields, '_MACHINE_ID') ?? '';
  const namespace = fieldValue(fields, '_NAMESPACE');
  const writer = namespace === undefined ? machineId : `${machineId}.${namespace}`;
  // A span goes into the spool, and a file may hold anything in these fields.
  if (bootId.length + writer.length > maxIdBytes) return undefined;
  return { bootId, writer, firstUs: monotonicUs, lastUs: monotonicUs, lastCount: 1 };
}

export const haveOneWriter = (left: Span, right: Span): boolean =>
  left.bootId === right.bootId && left.writer === right.writer;

/** `next` is that of the entry after `span`. Time goes back where journald flushes the same entries a second time. */
export function extendSpan(span: Span | undefined, next: Span): Span {
  if (!span || !haveOneWriter(span, next) || next.lastUs < span.lastUs) return next;
  const { bootId, writer, lastUs } = next;
  return { bootId, writer, firstUs: span.firstUs, lastUs, lastCount: lastUs === span.lastUs ? span.lastCount + 1 : 1 };
}
