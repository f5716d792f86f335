import { WaxlogError } from '../../lib/base/error.ts';
import { maxEntryBytes, maxEntryFields, mebibyte } from '../../lib/base/limits.ts';
import { dayUs } from '../../lib/base/units.ts';
import { type Field, isTrustedName, textField } from '../../lib/formats/entry.ts';
import { decodeFrame } from '../../lib/formats/frame/decode.ts';
import { type Frame, oversizeProblem, sharedBytes, slotValues } from '../../lib/formats/frame/frame.ts';
import { lineBreakField } from '../../lib/formats/lines.ts';
import { monotonicUs, nowUs } from '../../lib/os/clock.ts';
import type { Intake } from '../input.ts';
import { type Credentials, processFields } from '../process-fields.ts';
import { localProtocolVersion, type Request, transports } from './protocol.ts';

const keyPrefix = 'writer/';
/** A writer sends a batch again within seconds, unless it is suspended. A killed one never says goodbye. */
const maxSilentWriterUs = dayUs;
const maxRememberedWriters = 4096;
/** Shared fields are copied for each entry, so a batch can expand hugely. Past this size it gets backpressure. */
const maxUncheckedBytes = 4 * mebibyte;

/** Takes the batches of one `tee` or `logger`. The last one's number is stored with it, to detect a resend. */
export class WriterSession {
  readonly uid: number;
  readonly #intake: Intake;
  readonly #key: string;
  readonly #trustedFields: readonly Field[];

  constructor(
    intake: Intake,
    { version, writerId, transport }: Extract<Request, { kind: 'hello' }>,
    peer: Credentials,
  ) {
    if (version !== localProtocolVersion) throw invalid('this agent is of another release of waxlog; restart it');
    if (!/^[\w-]{1,64}$/.test(writerId) || !transports.includes(transport)) throw invalid('its greeting is malformed');
    this.uid = peer.uid;
    this.#intake = intake;
    this.#key = `${keyPrefix}${peer.uid}/${writerId}`;
    this.#trustedFields = [textField('_TRANSPORT', transport), ...processFields(peer)];
  }

  /** False if the room ran out midway. The position records how far it got, so the caller can call again. */
  take(number: number, body: Buffer, fitsShare = (): boolean => true): boolean {
    if (!Number.isSafeInteger(number)) throw invalid('a batch has no number');
    const [lastNumber = 0, , takenOfNext = 0] = this.#intake.positions.get(this.#key)?.split(' ').map(Number) ?? [];
    if (number <= lastNumber) return true;
    const frame = decodeFrame(body);
    const problem = oversizeProblem(frame, maxEntryBytes, maxEntryFields);
    if (problem) throw invalid(problem);
    const taken = this.#add(frame, number === lastNumber + 1 ? takenOfNext : 0, fitsShare);
    const isWhole = taken >= frame.entryCount;
    this.#intake.setPosition(this.#key, isWhole ? `${number} ${nowUs()}` : `${number - 1} ${nowUs()} ${taken}`);
    return isWhole;
  }

  forget(): void {
    this.#intake.setPosition(this.#key, undefined);
  }

  /** Returns the index of the first entry that is not added. */
  #add(frame: Frame, start: number, fitsShare: () => boolean): number {
    const realtimeUs = nowUs();
    const sinceBootUs = monotonicUs();
    const trustedFields = [...this.#trustedFields, ...this.#intake.hostFields];
    const shapes = frame.templates.map((own) => ({
      template: [...own.filter(isAllowed), ...trustedFields],
      keptSlots: own.every(isAllowed) ? undefined : own.filter(({ value }) => value === undefined).map(isAllowed),
      bytes: sharedBytes(own),
    }));
    let index = start;
    for (let bytes = 0; index < frame.entryCount && fitsShare(); index++) {
      if (bytes >= maxUncheckedBytes && !this.#intake.hasRoom) break;
      const shape = shapes[frame.templateOf[index]!]!;
      const { keptSlots } = shape;
      const values = slotValues(frame, index);
      const kept = keptSlots ? values.filter((_, slot) => keptSlots[slot]) : values;
      this.#intake.addValues(shape.template, realtimeUs, sinceBootUs, kept);
      bytes += shape.bytes;
    }
    return index;
  }
}

export function forgetStaleWriters(intake: Intake): void {
  const writers = [...intake.positions]
    .filter(([key]) => key.startsWith(keyPrefix))
    .map(([key, value]) => ({ key, heardUs: Number(value.split(' ')[1]) }))
    .sort((left, right) => right.heardUs - left.heardUs);
  for (const [rank, { key, heardUs }] of writers.entries()) {
    if (rank >= maxRememberedWriters || heardUs < nowUs() - maxSilentWriterUs) intake.setPosition(key, undefined);
  }
}

/** A writer cuts its own long lines, so it must be able to say so. */
function isAllowed({ name }: { name: string }): boolean {
  return !isTrustedName(name) || name === lineBreakField.name;
}

function invalid(message: string): WaxlogError {
  return new WaxlogError('invalid', message);
}
