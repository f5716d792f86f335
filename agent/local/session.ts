import { monotonicUs, nowUs } from '../../platform/clock.ts';
import { type Field, isTrustedName, textField } from '../../proto/entry.ts';
import { WaxlogError } from '../../proto/error.ts';
import { decodeFrame } from '../../proto/frame/decode.ts';
import { fieldsAt, type Frame, oversizeProblem, slotValues } from '../../proto/frame/frame.ts';
import { maxEntryBytes, maxEntryFields } from '../../proto/limits.ts';
import { lineBreakField } from '../../proto/lines.ts';
import { dayUs } from '../../proto/units.ts';
import type { Intake } from '../input.ts';
import { type Credentials, processFields } from '../process-fields.ts';
import { localProtocolVersion, type Request, transports } from './protocol.ts';

const keyPrefix = 'writer/';
/** A writer sends a batch again within seconds, unless it is suspended. A killed one never says goodbye. */
const maxSilentWriterUs = dayUs;
const maxRememberedWriters = 4096;

/** One front-end's batches. The number of the last commits with its entries, so that a repeat can be told. */
export class WriterSession {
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
    this.#intake = intake;
    this.#key = `${keyPrefix}${peer.uid}/${writerId}`;
    this.#trustedFields = [textField('_TRANSPORT', transport), ...processFields(peer)];
  }

  take(number: number, body: Buffer): void {
    if (!Number.isSafeInteger(number)) throw invalid('a batch has no number');
    if (number <= parseInt(this.#intake.positions.get(this.#key) ?? '0')) return;
    const frame = decodeFrame(body);
    const problem = oversizeProblem(frame, maxEntryBytes, maxEntryFields);
    if (problem) throw invalid(problem);
    this.#add(frame, [...this.#trustedFields, ...this.#intake.hostFields]);
    this.#intake.setPosition(this.#key, `${number} ${nowUs()}`);
  }

  forget(): void {
    this.#intake.setPosition(this.#key, undefined);
  }

  #add(frame: Frame, trustedFields: readonly Field[]): void {
    const [realtimeUs, sinceBootUs] = [nowUs(), monotonicUs()];
    const templates = frame.templates.map((template) => template.every(isAllowed) && [...template, ...trustedFields]);
    for (let index = 0; index < frame.entryCount; index++) {
      const template = templates[frame.templateOf[index]!];
      if (template) this.#intake.addValues(template, realtimeUs, sinceBootUs, slotValues(frame, index));
      else {
        const fields = [...fieldsAt(frame, index).filter(isAllowed), ...trustedFields];
        this.#intake.addEntry({ realtimeUs, monotonicUs: sinceBootUs, fields });
      }
    }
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
