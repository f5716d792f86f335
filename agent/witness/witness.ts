import { nowUs } from '../../platform/clock.ts';
import type { Disk } from '../../platform/disk.ts';
import type { Connection } from '../../platform/grpc/connection.ts';
import { certificateHash } from '../../platform/identity.ts';
import { report, Trouble } from '../../platform/report.ts';
import { Condition, pause, retryDelayMs } from '../../platform/waiting.ts';
import { sameBytes, toHex } from '../../proto/bytes.ts';
import { messageOf } from '../../proto/error.ts';
import { eventFields } from '../../proto/events.ts';
import { type Seal, SealService } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { type OpenedSeal, openSeal } from '../../proto/seal/seal.ts';
import { formatTime } from '../../proto/units.ts';
import type { Intake } from '../input.ts';
import { WitnessFiles } from './files.ts';
import { Trail } from './trail.ts';

/** However fast seals come, the witness syncs its file and raises an alarm at most this often. */
const minRoundGapMs = 1000;
/** An ack's seal is older than its batch. This long after the last ack, the default interval has sealed that too. */
const followUpMs = 15_000;
/** A list that takes longer is asked for again, from where it got to. */
const listTimeoutMs = 60_000;
const maxRetryMs = 30_000;
/** A restart of the collector fails a check or two, which is no news. */
const failuresToReport = 5;

/** Remembers the seals that the collector shows, and raises an alarm if it later goes back on one. */
export class Witness {
  readonly trouble = new Trouble();
  readonly #files: WitnessFiles;
  readonly #intake: Intake;
  readonly #changed = new Condition();
  readonly #followUp = setTimeout(() => this.#askForNews(), followUpMs).unref();
  #trail = new Trail();
  #authority = '';
  #connection?: Connection;
  #lastShown?: Seal;
  #wantsNews = false;
  #hasWork = false;

  static async open(disk: Disk, agentFolder: string, intake: Intake): Promise<Witness> {
    const witness = new Witness(new WitnessFiles(disk, agentFolder), intake);
    const memory = await witness.#files.load();
    witness.#authority = memory?.authority ?? '';
    for (const seal of memory?.seals ?? []) witness.#trail.claim(seal);
    return witness;
  }

  private constructor(files: WitnessFiles, intake: Intake) {
    this.#files = files;
    this.#intake = intake;
  }

  get alarms(): string[] {
    return this.#files.alarms.map((alarm) => `${alarm}; to clear this alarm, remove ${this.#files.alarmPath}`);
  }

  onConnected(connection: Connection, authorityPem: string): void {
    const authority = toHex(certificateHash(authorityPem));
    if (authority !== this.#authority) [this.#authority, this.#trail] = [authority, new Trail()];
    this.#connection = connection;
    this.#askForNews();
  }

  onDisconnected(): void {
    this.#connection = undefined;
  }

  /** For every ack, so a seal that is not new costs one comparison. */
  onSeal(seal: Seal | undefined): void {
    this.#followUp.refresh();
    if (this.#lastShown && seal && sameBytes(this.#lastShown.body, seal.body)) return;
    const opened = openIfSound(seal);
    if (!opened) return this.#askForNews();
    this.#lastShown = seal;
    this.#trail.claim(opened);
    this.#wake();
  }

  /** Runs until `signal` aborts. It never rejects: forwarding goes on whatever the witness finds. */
  async run(signal: AbortSignal): Promise<void> {
    for (let failures = 0; await this.#changed.until(() => this.#hasWork && !signal.aborted, signal);) {
      this.#hasWork = false;
      try {
        await this.#check(signal).finally(() => this.#save());
        failures = 0;
        this.trouble.clear('the agent witnesses seals again');
      } catch (error) {
        if (++failures >= failuresToReport) this.trouble.raise(`cannot witness the seals: ${messageOf(error)}`);
        this.#askForNews();
      }
      await pause(Math.max(minRoundGapMs, retryDelayMs(failures, maxRetryMs)), signal);
    }
    clearTimeout(this.#followUp);
    await this.#save().catch((error) => report(`cannot keep the last witnessed seal: ${messageOf(error)}`));
  }

  async #check(signal: AbortSignal): Promise<void> {
    const [trail, connection] = [this.#trail, this.#connection];
    if (!connection) return;
    const checkCount = trail.claims.length + Number(this.#wantsNews);
    this.#wantsNews = false;
    for (let done = 0; done < checkCount; done++) {
      const { known } = trail;
      const fault = await trail.check((fromNumber) => listSeals(connection, fromNumber, signal));
      if (fault) return this.#raise(fault, known!);
    }
    if (trail.claims.length > 0) this.#wake();
  }

  #raise(fault: string, { body, hash }: OpenedSeal): void {
    const message = `the journal does not extend what this agent saw, as after a rollback or fork: ${fault}`;
    const details = { WAXLOG_SEAL: String(body.number), WAXLOG_SEAL_HASH: toHex(hash) };
    report(`ALARM: ${message}`);
    this.#intake.addNow([...eventFields('witnessAlarm', message, details), ...this.#intake.hostFields]);
    this.#files.addAlarm(`at ${formatTime(nowUs())}, ${message}`);
    this.#lastShown = undefined;
  }

  #save(): Promise<void> {
    const { known, claims } = this.#trail;
    return this.#files.save({ authority: this.#authority, seals: known ? [known, ...claims] : [] });
  }

  #askForNews(): void {
    this.#wantsNews = true;
    this.#wake();
  }

  #wake(): void {
    this.#hasWork = true;
    this.#changed.notify();
  }
}

async function* listSeals(connection: Connection, fromNumber: bigint, stop: AbortSignal): AsyncGenerator<Seal> {
  const ended = new AbortController();
  const end = (): void => ended.abort(new Error('the collector did not list its seals in time'));
  const timer = setTimeout(end, stop.aborted ? 0 : listTimeoutMs);
  stop.addEventListener('abort', end);
  try {
    for await (const { seals } of connection.stream(SealService.method.listSeals, { fromNumber }, ended.signal)) {
      yield* seals;
    }
    // A cancelled stream just ends, which must not be taken for the end of the seals.
    ended.signal.throwIfAborted();
  } finally {
    clearTimeout(timer);
    stop.removeEventListener('abort', end);
  }
}

function openIfSound(seal: Seal | undefined): OpenedSeal | undefined {
  try {
    return seal && openSeal(seal);
  } catch {
    return undefined;
  }
}
