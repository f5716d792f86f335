import { formatTime } from '../../lib/base/units.ts';
import { pause, Serial } from '../../lib/base/waiting.ts';
import { declaresBreak } from '../../lib/seal/link.ts';
import { findEvent } from '../../lib/seal/seal.ts';
import { describeHole, findHoles, type Hole } from '../../lib/store/holes.ts';
import type { StoreRecord } from '../../lib/store/record-pages.ts';
import { keyRange, numberedKey, openSealIfSound } from '../../lib/store/records.ts';
import { readPage } from './database.ts';
import type { Store } from './store.ts';

/** Of each kind, the newest. */
const maxListed = 5;
/** The first reading of a year's seals takes longer, and until it ends the list may be short. */
const maxWaitMs = 1000;
/** A signed seal's record ends with this field's tag and length, the signature and a checksum. */
const signatureOpening = Buffer.of(0x12, 64);
const signedEndBytes = 2 + 64 + 4;

/** Why `--verify` fails for good: breaks in the chain, and lost entries. No alarms, since nobody can mend them. */
export class HistoryWarnings {
  readonly #store: Store;
  readonly #updates = new Serial();
  readonly #breaks: string[] = [];
  #nextSeal = 0;
  #holes: readonly Hole[] = [];
  /** Holes arise only while the collector is stopped, and go with a vacuum. */
  #firstEntry = -1;

  constructor(store: Store) {
    this.#store = store;
  }

  async list(): Promise<string[]> {
    const updated = new AbortController();
    // A store that cannot be read raises alarms of its own.
    void this.#updates
      .run(() => this.#store.read(() => this.#update()))
      .catch(() => undefined)
      .finally(() => updated.abort());
    await pause(maxWaitMs, updated.signal);
    const holes = this.#holes
      .slice(-maxListed)
      .map((hole) => `the store lacks ${describeHole(hole)}, so --verify fails`);
    return [...this.#breaks, ...holes];
  }

  async #update(): Promise<void> {
    const { database, state } = this.#store;
    const firstEntry = state.heads[0]?.firstSequence ?? state.entryCount + 1;
    if (firstEntry !== this.#firstEntry) this.#holes = await findHoles(database, state);
    this.#firstEntry = firstEntry;
    while (this.#nextSeal <= state.lastSeal.body.number) {
      const from = this.#nextSeal;
      const page = await readPage(database, { from: numberedKey('seal', from), before: keyRange('seal').lt });
      page.forEach((record) => this.#take(record));
      if (this.#nextSeal <= from) return;
    }
  }

  #take({ key, value }: StoreRecord): void {
    const number = parseInt(key.slice(key.indexOf('/') + 1), 16);
    if (!(number >= this.#nextSeal)) return;
    const follows = number === this.#nextSeal;
    this.#nextSeal = number + 1;
    // A break is unsigned. Decoding every seal would take ten times as long.
    const isSigned = value.subarray(-signedEndBytes, 2 - signedEndBytes).equals(signatureOpening);
    const seal = follows && isSigned ? undefined : openSealIfSound(value);
    if (!seal || (follows && !declaresBreak(seal))) return;
    const restored = findEvent(seal.body, 'restore') !== undefined;
    const cause = !follows ? 'seals are missing' : restored ? 'a backup was restored' : 'the sealing key was lost';
    const keys = follows ? 'earlier keys' : 'any key';
    const place = `seal ${number} of ${formatTime(Number(seal.body.windowEndUs))}`;
    this.#breaks.push(`the chain has a break before ${place}, where ${cause}, so --verify fails with ${keys}`);
    this.#breaks.splice(0, this.#breaks.length - maxListed);
  }
}
