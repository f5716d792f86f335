import { readFileSync } from 'node:fs';
import { uptime } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../lib/base/error.ts';
import { secondUs } from '../../lib/base/units.ts';
import { monotonicUs, nowUs } from '../../lib/os/clock.ts';
import { realDisk, replaceFile } from '../../lib/os/disk.ts';
import { Trouble } from '../../lib/os/report.ts';
import { findEvent } from '../../lib/seal/seal.ts';
import { numberedKey, openSealIfSound } from '../../lib/store/records.ts';
import type { SealBody } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import type { Store } from '../store/store.ts';
import { aheadUs, type Jump, jumpWithin, shiftUs, type Tolerance, withJump } from './clock-jumps.ts';
import type { Sealer } from './sealer.ts';

/** A store without the file, as after a restore, has only this many of its newest seals read. */
const maxSealsRead = 20_000;
/** The file is written at least this often, so that a start has few seals to read. */
const sealsPerSave = 2000;

interface Saved {
  readonly journalId: string;
  readonly throughSeal: number;
  readonly jumps: readonly Jump[];
}

/**
 * The clock jumps that could make retention remove entries too early. They are read from the seals, so no crash loses
 * any; the file CLOCK holds those found so far, and which an operator has confirmed. access/clock-history.ts is for
 * certificates and tokens instead: it keeps only jumps of 30 days or more, and needs neither seals nor an operator.
 */
export class JumpHistory {
  readonly tolerance: Tolerance;
  readonly #store: Store;
  readonly #sealer: Sealer;
  readonly #path: string;
  readonly #trouble = new Trouble();
  #saved: Saved;
  #jumps: readonly Jump[];
  #throughSeal: number;
  /** The suspended time that has already been matched with a clock step. */
  #explainedSleepUs = sleptUs();

  constructor(store: Store, sealer: Sealer, tolerance: Tolerance) {
    this.tolerance = tolerance;
    this.#store = store;
    this.#sealer = sealer;
    this.#path = join(store.folder, 'CLOCK');
    const { journalId, lastSeal } = store.state;
    const saved = readSaved(this.#path);
    const fits = saved?.journalId === journalId && saved.throughSeal <= lastSeal.body.number;
    this.#saved = fits ? saved : { journalId, throughSeal: 0, jumps: [] };
    this.#jumps = this.#saved.jumps;
    this.#throughSeal = this.#saved.throughSeal;
  }

  /** The forward jumps that are neither undone nor confirmed: how far they took the clock, and from when. */
  get doubt(): { readonly aheadUs: number; readonly fromUs: number } | undefined {
    const open = this.#jumps.filter(({ state }) => state === 'open');
    const mostUs = aheadUs(open);
    const first = open.findLast((_, at) => aheadUs(open.slice(at)) === mostUs);
    return first && mostUs > this.tolerance.stepUs ? { aheadUs: mostUs, fromUs: first.fromUs } : undefined;
  }

  /** How far the clock may have jumped ahead since this entry was received. */
  aheadSinceUs(sequence: number): number {
    return this.#jumps.length === 0 ? 0 : aheadUs(this.#jumps.filter(({ entryCount }) => entryCount >= sequence));
  }

  /** What to add to a seal's time, to compare it with the clock now. */
  shiftSinceUs(sealNumber: number): number {
    const later = this.#jumps.filter((jump) => jump.sealNumber > sealNumber);
    return shiftUs(later, this.tolerance);
  }

  /** Resolves to the time, once every jump before it is known. For a caller within `Store.exclusive`. */
  async read(): Promise<number> {
    let timeUs = nowUs();
    const windowUs = timeUs - Number(this.#store.state.lastSeal.body.windowEndUs);
    if (jumpWithin(windowUs, this.#sealer.clockStepUs, this.tolerance) !== 0) {
      await this.#sealer.sealInTurn([]);
      timeUs = Number(this.#store.state.lastSeal.body.windowEndUs);
    }
    await this.#readSeals();
    await this.#save();
    return timeUs;
  }

  /** Accepts the clock as correct, as of the last `read`. */
  async confirm(): Promise<void> {
    if (!this.#jumps.some(({ state }) => state === 'open')) return;
    this.#jumps = this.#jumps.map((jump) => (jump.state === 'open' ? { ...jump, state: 'confirmed' } : jump));
    await this.#save();
  }

  async #readSeals(): Promise<void> {
    const last = Number(this.#store.state.lastSeal.body.number);
    const first = Math.max(this.#throughSeal, last - maxSealsRead) + 1;
    const keys = Array.from({ length: last - first + 1 }, (_, at) => numberedKey('seal', first + at));
    // A damaged seal is the verifier's to report. It must not stop retention, and with it a disk from being freed.
    const records = await Promise.all(keys.map((key) => this.#store.database.get(key).catch(() => undefined)));
    for (const record of records) {
      const body = openSealIfSound(record)?.body;
      if (body) this.#take(body);
    }
    this.#throughSeal = last;
  }

  #take(body: SealBody): void {
    const seenStepUs = Number(findEvent(body, 'clockStep')?.stepUs ?? 0);
    // The monotonic clock stands still while the machine is suspended, so waking looks like a step.
    const sleepUs = Math.max(0, Math.min(seenStepUs, sleptUs() - this.#explainedSleepUs));
    this.#explainedSleepUs += sleepUs;
    const windowUs = Number(body.windowEndUs - body.windowStartUs);
    const stepUs = jumpWithin(windowUs - sleepUs, seenStepUs - sleepUs, this.tolerance);
    if (stepUs === 0) return;
    const place = { sealNumber: Number(body.number), entryCount: Number(body.entryCount) };
    const jump: Jump = { ...place, fromUs: Number(body.windowStartUs), stepUs, state: 'open' };
    this.#jumps = withJump(this.#jumps, jump, this.tolerance);
  }

  /** A full disk must not keep a vacuum from going on, so a failure only has this tried again. */
  async #save(): Promise<void> {
    if (this.#jumps === this.#saved.jumps && this.#throughSeal < this.#saved.throughSeal + sealsPerSave) return;
    const saved = { journalId: this.#saved.journalId, throughSeal: this.#throughSeal, jumps: this.#jumps };
    try {
      await replaceFile(realDisk, this.#path, `${JSON.stringify(saved)}\n`);
      this.#saved = saved;
      this.#trouble.clear(`${this.#path} is written again`);
    } catch (error) {
      this.#trouble.raise(`cannot write ${this.#path}: ${messageOf(error)}`);
    }
  }
}

/** Unlike the monotonic clock, the uptime counts the time in suspension. */
function sleptUs(): number {
  return Math.round(uptime() * secondUs) - monotonicUs();
}

/** A file that is missing or damaged is made again from the seals. */
function readSaved(path: string): Saved | undefined {
  try {
    const saved = JSON.parse(readFileSync(path, 'utf8')) as Saved;
    const numbers = saved.jumps.flatMap((jump) => [jump.sealNumber, jump.entryCount, jump.fromUs, jump.stepUs]);
    return [saved.throughSeal, ...numbers].every(Number.isInteger) ? saved : undefined;
  } catch {
    return undefined;
  }
}
