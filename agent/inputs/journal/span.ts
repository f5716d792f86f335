import { type Entry, fieldValue } from '../../../lib/formats/entry.ts';

/** The latest run of entries that has been read from a file: of one journald, in one boot, by the monotonic clock. */
export interface Span {
  readonly bootId: string;
  /** `MACHINE_ID` or `MACHINE_ID.NAMESPACE`, which is also what that journald calls its folder. */
  readonly writer: string;
  readonly firstUs: number;
  readonly lastUs: number;
  /** Entries at `lastUs`. All that journald takes in one turn of its event loop have the same time. */
  readonly lastCount: number;
}

/** A boot id, and the longest name of a folder. */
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
