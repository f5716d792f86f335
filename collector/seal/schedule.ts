import { messageOf } from '../../lib/base/error.ts';
import { hourUs, secondUs } from '../../lib/base/units.ts';
import { eventFields } from '../../lib/formats/events.ts';
import { monotonicUs } from '../../lib/os/clock.ts';
import { Trouble } from '../../lib/os/report.ts';
import type { Journal } from '../journal.ts';
import type { Store } from '../store/store.ts';
import type { Sealer } from './sealer.ts';

/** An idle journal still gets a seal this often, so that a quiet collector can be told from a cut tail. */
const heartbeatUs = hourUs;
/** How often `tick` must be called. The shortest interval is twice this. */
export const sealTickMs = 500;
/** A seal is made at the last tick before its interval ends. The extra fifth allows for a late timer. */
const leadUs = 1.2 * sealTickMs * 1000;
export const minIntervalUs = secondUs;

/** Decides when to seal. */
export class SealSchedule {
  readonly trouble = new Trouble();
  readonly #store: Store;
  readonly #sealer: Sealer;
  readonly #journal: Journal;
  /** The last moment at which everything was known to be sealed. */
  #allSealedAtUs = monotonicUs();
  #heartbeatAtUs = monotonicUs();
  /** The alarm that the journal already holds. */
  #notedAlarm?: string;

  constructor(store: Store, sealer: Sealer, journal: Journal) {
    this.#store = store;
    this.#sealer = sealer;
    this.#journal = journal;
  }

  async tick(): Promise<void> {
    const timeUs = monotonicUs();
    if (!this.#sealer.hasUnsealedFrames) this.#allSealedAtUs = timeUs;
    const intervalUs = Number(this.#store.state.chain.intervalUs);
    const isLate = this.#sealer.hasUnsealedFrames && timeUs + leadUs >= this.#allSealedAtUs + intervalUs;
    const isDue = isLate || this.#sealer.hasUnsealedEvents || timeUs >= this.#heartbeatAtUs + heartbeatUs;
    if (!isDue && this.trouble.current === undefined) return;
    try {
      await this.#sealer.seal();
      this.#allSealedAtUs = this.#heartbeatAtUs = timeUs;
      this.trouble.clear('sealing works again');
    } catch (error) {
      await this.#raise(error);
    }
  }

  async #raise(error: unknown): Promise<void> {
    const { alarm } = this.#sealer;
    this.trouble.raise(alarm ?? `cannot seal: ${messageOf(error)}`);
    if (alarm !== undefined && alarm !== this.#notedAlarm)
      await this.#journal.note(eventFields('sealKeyMissing', alarm));
    this.#notedAlarm = alarm ?? this.#notedAlarm;
  }
}
