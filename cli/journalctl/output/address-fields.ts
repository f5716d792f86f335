import { Buffer } from 'node:buffer';
import type { Write } from './format.ts';

// systemd's address fields: __CURSOR, __REALTIME_TIMESTAMP and __MONOTONIC_TIMESTAMP.

let journal = { id: '', opening: Buffer.alloc(0) };

/** The bytes of `formatCursor`, without a string for each entry. */
export const writeCursor: Write = ({ journalId, sequence, realtimeUs }, output) => {
  if (journalId !== journal.id) journal = { id: journalId, opening: Buffer.from(`s=${journalId};i=`) };
  output.bytes(journal.opening);
  output.hex(sequence);
  output.text(';t=');
  output.hex(realtimeUs);
};

export const writeRealtime: Write = (entry, output) => output.decimal(entry.realtimeUs);
export const writeMonotonic: Write = (entry, output) => output.decimal(entry.monotonicUs);
