import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Disk, readTextFile, replaceFile } from '../../lib/os/disk.ts';
import { report } from '../../lib/os/report.ts';
import { messageOf } from '../../lib/base/error.ts';
import { SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { type OpenedSeal, openSeal } from '../../lib/seal/seal.ts';
import { decodeRecord, encodeRecord } from '../../lib/store/records.ts';

/** The first alarms say what happened. The journal has the rest. */
const maxAlarms = 8;

export interface Memory {
  /** The hash of the authority whose collector showed the seals. Enrolling with another begins afresh. */
  readonly authority: string;
  readonly seals: readonly OpenedSeal[];
  /** The ids of the journals that the agent has still to ask about. */
  readonly inDoubt: readonly string[];
}

/** What a witness keeps in the agent's folder: the seals it has seen, and its alarms, one to a line. */
export class WitnessFiles {
  readonly alarmPath: string;
  readonly #memoryPath: string;
  readonly #disk: Disk;
  #savedMemory?: string;
  #hasMemory = false;
  #alarms: string[] = [];
  #areAlarmsSaved = true;

  constructor(disk: Disk, agentFolder: string) {
    this.#disk = disk;
    this.alarmPath = join(agentFolder, 'witness-alarms');
    this.#memoryPath = join(agentFolder, 'witnessed-seals');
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

  async load(): Promise<Memory | undefined> {
    this.#alarms = (await this.#readLines(this.alarmPath)).slice(0, maxAlarms);
    const [head, ...records] = await this.#readLines(this.#memoryPath);
    const [authority, ...inDoubt] = head?.split(' ') ?? [];
    this.#hasMemory = head !== undefined;
    try {
      const seals = records.map((line) => openSeal(decodeRecord(SealSchema, Buffer.from(line, 'base64'))));
      return authority === undefined ? undefined : { authority, seals, inDoubt };
    } catch (error) {
      report(`${this.#memoryPath} is damaged (${messageOf(error)}), so the agent witnesses seals from now on only`);
      return undefined;
    }
  }

  /** Writes only what has changed. Alarms go first: a crash may repeat one, but not lose it. */
  async save({ authority, seals, inDoubt }: Memory): Promise<void> {
    if (!this.#areAlarmsSaved) await replaceFile(this.#disk, this.alarmPath, `${this.#alarms.join('\n')}\n`);
    this.#areAlarmsSaved = true;
    const records = seals.map(({ seal }) => encodeRecord(SealSchema, seal).toString('base64'));
    const text = [[authority, ...inDoubt].join(' '), ...records, ''].join('\n');
    if (text === this.#savedMemory || (seals.length === 0 && !this.#hasMemory)) return;
    await replaceFile(this.#disk, this.#memoryPath, text);
    this.#savedMemory = text;
    this.#hasMemory = true;
  }

  async #readLines(path: string): Promise<string[]> {
    return (await readTextFile(this.#disk, path))?.split('\n').filter(Boolean) ?? [];
  }
}
