import { formatCursor } from '../../../proto/cursor.ts';
import { type Write, written } from './format.ts';

// The fields that say where an entry stands.

export const writeCursor = written(formatCursor);
export const writeRealtime: Write = (entry, output) => output.decimal(entry.realtimeUs);
export const writeMonotonic: Write = (entry, output) => output.decimal(entry.monotonicUs);
