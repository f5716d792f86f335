import type { ChainState, Segment } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { toHex } from '../base/bytes.ts';
import { formatSpan, formatTime, minuteUs } from '../base/units.ts';
import { closedSegment, findEvent, formatVerificationKey, type OpenedSeal } from '../seal/seal.ts';
import { between, type Findings, type JournalEvent, type Mark } from './findings.ts';

/** The verifier's clock may be this far behind the collector's without making an honest vacuum look early. */
const clockSkewUs = minuteUs;

/** Reports the events in seals, and tracks rotations and vacuums. */
export class SealEvents {
  /** Closed and not vacuumed, oldest first. */
  readonly segments: Segment[] = [];
  vacuumed: Mark = { entryCount: 0 };
  readonly #nowUs: number;
  readonly #findings: Findings;

  /** `nowUs` is the verifier's own time: whoever holds the collector can write any time into a new seal. */
  constructor(nowUs: number, findings: Findings) {
    this.#nowUs = nowUs;
    this.#findings = findings;
  }

  take(seal: OpenedSeal, chain: ChainState): void {
    const place = { seal: Number(seal.body.number), timeUs: Number(seal.body.windowEndUs) };
    for (const event of seal.body.events) {
      const told = event.kind.case === 'vacuum' ? this.#vacuum(event.kind.value.throughSeal) : describe(event, seal);
      if (told) this.#findings.note({ ...place, ...told });
    }
    if (findEvent(seal.body, 'rotation')) this.segments.push(closedSegment(seal, chain));
  }

  /** For a retired chain, which another collector vacuums. */
  vacuumThrough(entryCount: number, chain: ChainState | undefined): void {
    if (entryCount > this.vacuumed.entryCount) this.#remove({ entryCount }, chain?.keepUntilUs ?? 0n);
  }

  #vacuum(throughSeal: bigint): Told | undefined {
    // Rule 6: a Vacuum names a Rotation that no Vacuum has reached yet.
    const count = this.segments.findIndex(({ sealNumber }) => sealNumber === throughSeal) + 1;
    if (count === 0) {
      this.#findings.fail('seal', `a vacuum names seal ${throughSeal}, which closed no remaining segment`);
      return undefined;
    }
    const start = this.vacuumed;
    for (const { lastSequence, closedAtUs, keepUntilUs } of this.segments.splice(0, count)) {
      const end = { entryCount: Number(lastSequence), timeUs: Number(closedAtUs) };
      this.#remove(end, keepUntilUs);
    }
    return { kind: 'vacuum', message: 'removed', ...between(start, this.vacuumed) };
  }

  #remove(end: Mark, keepUntilUs: bigint): void {
    // Rule 6: the minimum retention has passed, by the verifier's clock.
    if (keepUntilUs > this.#nowUs + clockSkewUs) {
      const message = `they were vacuumed, but the minimum retention keeps them until ${formatTime(Number(keepUntilUs))}`;
      this.#findings.fail('retention', message, between(this.vacuumed, end));
    }
    this.vacuumed = end;
  }
}

type Told = Omit<JournalEvent, 'timeUs'>;

function describe({ kind }: OpenedSeal['body']['events'][number], { body, hash }: OpenedSeal): Told | undefined {
  if (kind.case === 'recovery') return { kind: 'recovery', message: 'the collector started after a crash' };
  if (kind.case === 'restore') {
    const end = `seal ${body.number - 1n} of ${formatTime(Number(body.windowStartUs))}`;
    return { kind: 'restore', message: `the store was restored from a backup that ends with ${end}` };
  }
  if (kind.case === 'retirement') {
    const { journalId, lastSeal, vacuumedCount } = kind.value;
    const removal = vacuumedCount > 0n ? `, and its entries through ${vacuumedCount} are vacuumed` : '';
    return { kind: 'retirement', message: `journal ${toHex(journalId)} ends with seal ${lastSeal}${removal}` };
  }
  if (kind.case === 'clockStep') {
    const stepUs = Number(kind.value.stepUs);
    return { kind: 'clock-step', message: `the clock went ${stepUs < 0 ? 'back' : 'forward'} ${formatSpan(stepUs)}` };
  }
  if (kind.case !== 'chainStart') return undefined;
  const { intervalUs, minRetentionUs, isBreak } = kind.value;
  const policy = `interval ${formatSpan(Number(intervalUs))}, minimum retention ${formatSpan(Number(minRetentionUs))}`;
  return {
    kind: 'chain',
    message: `${formatVerificationKey(hash)} begins${isBreak ? ' after a break' : ''}, ${policy}`,
  };
}
