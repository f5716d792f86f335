import type { Snapshot } from '../cluster-view.ts';
import type { Start } from './cursor.ts';
import type { Row } from './page.ts';

/** The entries past a cursor that are gone. */
export function vacuumedAfter({ positions, entry, inclusive }: Start, { chains }: Snapshot): number {
  const seen = new Map(positions);
  if (entry) seen.set(entry.chain, entry.sequence - (inclusive ? 1 : 0));
  return chains.reduce(
    (sum, { number, vacuumed, moved }) => sum + Math.max(0, Math.min(vacuumed, moved) - (seen.get(number) ?? 0)),
    0,
  );
}

interface Times {
  readonly firstUs: number;
  readonly lastUs: number;
}

interface Segment extends Times {
  readonly first: number;
  readonly last: number;
  readCount: number;
  /** Set once it is known to be vacuumed. */
  isOvertaken?: boolean;
}

/** Counts what a vacuum takes from a listing by time, whose statements would just find fewer rows. */
export class SegmentProgress {
  readonly #segmentsOf = new Map<number, Segment[]>();

  constructor({ chains }: Snapshot) {
    for (const { number, vacuumed, moved, status } of chains) {
      const segments = status.segments.map((segment) => ({
        first: Math.max(Number(segment.firstSequence), vacuumed + 1),
        last: Math.min(Number(segment.firstSequence + segment.entryCount) - 1, moved),
        firstUs: Number(segment.minRealtimeUs),
        lastUs: Number(segment.maxRealtimeUs),
        readCount: 0,
      }));
      this.#segmentsOf.set(
        number,
        segments.filter(({ first, last }) => first <= last),
      );
    }
  }

  noteRead(rows: readonly Row[]): void {
    let segment: Segment | undefined;
    for (const [at, { chain, sequence }] of rows.entries()) {
      const holds = ({ first, last }: Segment): boolean => sequence >= first && sequence <= last;
      if (!segment || chain !== rows[at - 1]!.chain || !holds(segment))
        segment = this.#segmentsOf.get(chain)?.find(holds);
      if (segment) segment.readCount++;
    }
  }

  /** `unread` is what the listing had still to read at the previous call. */
  noteVacuums({ chains }: Snapshot, unread: Times): void {
    for (const { number, vacuumed } of chains) {
      for (const segment of this.#segmentsOf.get(number) ?? []) {
        if (segment.last <= vacuumed) segment.isOvertaken ??= overlap(segment, unread);
      }
    }
  }

  /** The unread entries of the segments that went too early, unless the listing never came to their times. */
  countMissed(reached: Times): number {
    const missed = [...this.#segmentsOf.values()]
      .flat()
      .filter((segment) => segment.isOvertaken && overlap(segment, reached));
    return missed.reduce((sum, { first, last, readCount }) => sum + last - first + 1 - readCount, 0);
  }
}

function overlap(left: Times, right: Times): boolean {
  return Math.max(left.firstUs, right.firstUs) <= Math.min(left.lastUs, right.lastUs);
}
