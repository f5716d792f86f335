import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../lib/base/error.ts';
import { type Disk, readTextFile, replaceFile } from '../../lib/os/disk.ts';
import { report } from '../../lib/os/report.ts';
import { type OpenedSeal, openSeal } from '../../lib/seal/seal.ts';
import { decodeRecord, encodeRecord } from '../../lib/store/records.ts';
import { SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';

/** The first alarms say what happened. The journal has the rest. */
const maxAlarms = 8;

export interface WitnessState {
  /** The hash of the authority whose collector showed the seals. Enrolling with another begins afresh. */
  readonly authority: string;
  readonly seals: readonly OpenedSeal[];
  /** The ids of the journals that the agent has still to ask about. */
  readonly unconfirmed: readonly string[];
}

/** What a witness keeps in the agent's directory: the seals it has seen, and its alarms, one to a line. */
export class WitnessFiles {
  readonly alarmPath: string;
  readonly #statePath: string;
  readonly #disk: Disk;
  #savedState?: string;
  #hasState = false;
  #alarms: string[] = [];
  #areAlarmsSaved = true;

  constructor(disk: Disk, agentDirectory: string) {
    this.#disk = disk;
    this.alarmPath = join(agentDirectory, 'witness-alarms');
    this.#statePath = join(agentDirectory, 'witnessed-seals');
  }

  /** Removing the file clears them, with no restart. */
  get alarms(): readonly string[] {
    if (this.#areAlarmsSaved && !existsSync(this.alarmPath)) this.#alarms = [];
    return this.#alarms;
  }

  addAlarm(alarm: string): void {
    this.#alarms = [...this.alarms, alarm].slice(0, maxAlarms);
    this.#areAlarmsSaved = false;
  }

  async load(): Promise<WitnessState | undefined> {
    this.#alarms = (await this.#readLines(this.alarmPath)).slice(0, maxAlarms);
    const [head, ...records] = await this.#readLines(this.#statePath);
    const [authority, ...unconfirmed] = head?.split(' ') ?? [];
    this.#hasState = head !== undefined;
    try {
      const seals = records.map((line) => openSeal(decodeRecord(SealSchema, Buffer.from(line, 'base64'))));
      return authority === undefined ? undefined : { authority, seals, unconfirmed };
    } catch (error) {
      report(`${this.#statePath} is damaged (${messageOf(error)}), so the agent witnesses seals from now on only`);
      return undefined;
    }
  }

  /** Writes only what has changed. Alarms go first: a crash may repeat one, but not lose it. */
  async save({ authority, seals, unconfirmed }: WitnessState): Promise<void> {
    if (!this.#areAlarmsSaved) await replaceFile(this.#disk, this.alarmPath, `${this.#alarms.join('\n')}\n`);
    this.#areAlarmsSaved = true;
    const records = seals.map(({ seal }) => encodeRecord(SealSchema, seal).toString('base64'));
    const text = [[authority, ...unconfirmed].join(' '), ...records, ''].join('\n');
    if (text === this.#savedState || (seals.length === 0 && !this.#hasState)) return;
    await replaceFile(this.#disk, this.#statePath, text);
    this.#savedState = text;
    this.#hasState = true;
  }

  async #readLines(path: string): Promise<string[]> {
    return (await readTextFile(this.#disk, path))?.split('\n').filter(Boolean) ?? [];
  }
}
