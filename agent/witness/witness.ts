import { sameBytes, toHex } from '../../lib/base/bytes.ts';
import { messageOf } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { Condition, pause, retryDelayMs } from '../../lib/base/waiting.ts';
import { eventFields } from '../../lib/formats/events.ts';
import { nowUs } from '../../lib/os/clock.ts';
import type { Disk } from '../../lib/os/disk.ts';
import { report, Trouble } from '../../lib/os/report.ts';
import type { Connection } from '../../lib/rpc/grpc/connection.ts';
import { certificateHash } from '../../lib/rpc/identity.ts';
import { type OpenedSeal, openSeal } from '../../lib/seal/seal.ts';
import type { Seal } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import type { Intake } from '../input.ts';
import { Chains, journalIdOf } from './chains.ts';
import { WitnessFiles } from './files.ts';
import { SealSource } from './source.ts';

/** However fast seals come, the witness syncs its file and raises an alarm at most this often. */
const minRoundGapMs = 1000;
/** An acknowledgement's seal predates its batch. After this long, the default seal interval has covered the batch. */
const followUpMs = 15_000;
const maxRetryMs = 30_000;
/** A whole fleet may be asking about one chain while ClickHouse is down. */
const maxPreviousChainRetryMs = 300_000;
/** A restart of the collector fails a check or two, which is not worth reporting. */
const failuresToReport = 5;

/** Remembers the seals that collectors show, and raises an alarm if one is later removed or replaced. */
export class Witness {
  readonly trouble = new Trouble();
  readonly #previousChainTrouble = new Trouble();
  readonly #files: WitnessFiles;
  readonly #intake: Intake;
  readonly #changed = new Condition();
  readonly #followUp = setTimeout(() => this.#requestNewSeals(), followUpMs).unref();
  #chains = new Chains();
  #authority = '';
  #source?: SealSource;
  #lastShown?: Seal;
  #wantsNewSeals = false;
  #hasWork = false;

  static async open(disk: Disk, agentDirectory: string, intake: Intake): Promise<Witness> {
    const witness = new Witness(new WitnessFiles(disk, agentDirectory), intake);
    const state = await witness.#files.load();
    witness.#authority = state?.authority ?? '';
    witness.#chains = new Chains(state?.seals, state?.unconfirmed);
    return witness;
  }

  private constructor(files: WitnessFiles, intake: Intake) {
    this.#files = files;
    this.#intake = intake;
  }

  get alarms(): string[] {
    return this.#files.alarms.map((alarm) => `${alarm}; to clear this alarm, remove ${this.#files.alarmPath}`);
  }

  /** Why an earlier collector's seals could not be checked yet, if that has lasted. */
  get previousChainProblem(): string | undefined {
    return this.#chains.unconfirmed.size > 0 ? this.#previousChainTrouble.current : undefined;
  }

  onConnected(connection: Connection, authorityPem: string): void {
    const authority = toHex(certificateHash(authorityPem));
    if (authority !== this.#authority) {
      this.#authority = authority;
      this.#chains = new Chains();
    }
    this.onDisconnected();
    this.#source = new SealSource(connection);
    this.#requestNewSeals();
  }

  onDisconnected(): void {
    this.#source?.close();
    this.#source = this.#lastShown = undefined;
  }

  /** For every ack on the present connection, so a seal that is not new costs one comparison. */
  onSeal(seal: Seal | undefined): void {
    this.#followUp.refresh();
    if (this.#lastShown && seal && sameBytes(this.#lastShown.body, seal.body)) return;
    const opened = openIfValid(seal);
    if (!opened) return this.#requestNewSeals();
    this.#lastShown = seal;
    this.#noteJournal(this.#source!, opened);
    this.#chains.claim(opened);
    this.#wake();
  }

  /** Runs until `signal` aborts. It never rejects: forwarding goes on whatever the witness finds. */
  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.#source?.close());
    await Promise.all([this.#watchOwnChain(signal), this.#checkPreviousChains(signal)]);
    clearTimeout(this.#followUp);
    await this.#save().catch((error) => report(`cannot keep the last witnessed seal: ${messageOf(error)}`));
  }

  async #watchOwnChain(signal: AbortSignal): Promise<void> {
    for (let failures = 0; await this.#changed.until(() => this.#hasWork && !signal.aborted, signal);) {
      this.#hasWork = false;
      try {
        await this.#check().finally(() => this.#save());
        failures = 0;
        this.trouble.clear('the agent witnesses seals again');
      } catch (error) {
        if (++failures >= failuresToReport) this.trouble.raise(`cannot witness the seals: ${messageOf(error)}`);
        this.#requestNewSeals();
      }
      await pause(Math.max(minRoundGapMs, retryDelayMs(failures, maxRetryMs)), signal);
    }
  }

  async #check(): Promise<void> {
    const source = this.#source;
    const { lastKnown } = this.#chains;
    if (!source || !lastKnown) return;
    if (source.journalId === undefined) {
      const sample = await source.sample(lastKnown.body.number);
      // A collector without any seal is checked against the last chain, which raises the alarm.
      if (source.journalId === undefined) this.#noteJournal(source, sample ?? lastKnown);
    }
    const witnessed = this.#chains.get(source.journalId!);
    if (!witnessed) return;
    const checkCount = witnessed.claims.length + Number(this.#wantsNewSeals);
    this.#wantsNewSeals = false;
    for (let done = 0; done < checkCount; done++) {
      const { known } = witnessed;
      const fault = await witnessed.check(source.lister());
      if (fault) return this.#raise(fault, known!);
    }
    if (witnessed.claims.length > 0) this.#wake();
  }

  #noteJournal(source: SealSource, seal: OpenedSeal): void {
    if (source.journalId === journalIdOf(seal)) return;
    source.journalId = journalIdOf(seal);
    this.#chains.noteJournal(source.journalId);
    this.#changed.notify();
  }

  /** Separate from `#watchOwnChain`, which must not wait for ClickHouse, where other collectors' seals are. */
  async #checkPreviousChains(signal: AbortSignal): Promise<void> {
    const canAsk = (): boolean => this.#chains.unconfirmed.size > 0 && this.#source?.journalId !== undefined;
    for (let failures = 0; await this.#changed.until(() => canAsk() && !signal.aborted, signal);) {
      try {
        for (const journalId of [...this.#chains.unconfirmed]) if (canAsk()) await this.#checkCopy(journalId);
        failures = 0;
        this.#previousChainTrouble.clear("the other collectors' seals are checked");
      } catch (error) {
        const trouble = `cannot check the seals of the collector before this one: ${messageOf(error)}`;
        if (++failures >= failuresToReport) this.#previousChainTrouble.raise(trouble);
      }
      await pause(Math.max(minRoundGapMs, retryDelayMs(failures, maxPreviousChainRetryMs)), signal);
    }
  }

  async #checkCopy(journalId: string): Promise<void> {
    const chains = this.#chains;
    const witnessed = this.#chains.get(journalId);
    if (!witnessed || !chains.unconfirmed.has(journalId)) return;
    const { known } = witnessed;
    const fault = await witnessed.checkCopy(this.#source!.lister(journalId));
    chains.unconfirmed.delete(journalId);
    if (fault) {
      chains.forget(journalId);
      this.#raise(fault, known!);
    }
    this.#wake();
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
    const { seals, unconfirmed } = this.#chains;
    return this.#files.save({ authority: this.#authority, seals, unconfirmed: [...unconfirmed] });
  }

  #requestNewSeals(): void {
    this.#wantsNewSeals = true;
    this.#wake();
  }

  #wake(): void {
    this.#hasWork = true;
    this.#changed.notify();
  }
}

function openIfValid(seal: Seal | undefined): OpenedSeal | undefined {
  try {
    return seal && openSeal(seal);
  } catch {
    return undefined;
  }
}
