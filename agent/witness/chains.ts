import { toHex } from '../../lib/base/bytes.ts';
import type { OpenedSeal } from '../../lib/seal/seal.ts';
import { WitnessedChain } from './chain.ts';

/** More collectors than one agent usually meets. The chain that was witnessed longest ago is forgotten first. */
const maxChains = 64;

export const journalIdOf = ({ body }: OpenedSeal): string => toHex(body.journalId);

/** The seal chains that this agent has witnessed, one for each journal under its certificate authority. */
export class Chains {
  /** Journals that the agent has switched away from, and whose seals no collector has shown since to still exist. */
  readonly unconfirmed = new Set<string>();
  /** The one witnessed last comes last. */
  readonly #byJournalId = new Map<string, WitnessedChain>();

  constructor(seals: readonly OpenedSeal[] = [], unconfirmed: readonly string[] = []) {
    for (const seal of seals) this.claim(seal);
    for (const journalId of unconfirmed) if (this.#byJournalId.has(journalId)) this.unconfirmed.add(journalId);
  }

  /** These and `unconfirmed` are all that is saved to disk. */
  get seals(): OpenedSeal[] {
    return [...this.#byJournalId.values()].flatMap(({ known, claims }) => (known ? [known, ...claims] : []));
  }

  get lastKnown(): OpenedSeal | undefined {
    return [...this.#byJournalId.values()].findLast(({ known }) => known)?.known;
  }

  get(journalId: string): WitnessedChain | undefined {
    return this.#byJournalId.get(journalId);
  }

  claim(seal: OpenedSeal): void {
    this.#touch(journalIdOf(seal)).claim(seal);
  }

  /** A collector has shown this journal as its own. If it is new, it may have replaced the last one. */
  noteJournal(journalId: string): void {
    const last = this.lastKnown && journalIdOf(this.lastKnown);
    const isNew = this.unconfirmed.delete(journalId) || !this.#byJournalId.has(journalId);
    if (isNew && last !== undefined && last !== journalId) this.unconfirmed.add(last);
    this.#touch(journalId);
  }

  forget(journalId: string): void {
    this.#byJournalId.delete(journalId);
    this.unconfirmed.delete(journalId);
  }

  #touch(journalId: string): WitnessedChain {
    const witnessed = this.#byJournalId.get(journalId) ?? new WitnessedChain();
    this.#byJournalId.delete(journalId);
    this.#byJournalId.set(journalId, witnessed);
    if (this.#byJournalId.size > maxChains) this.forget(this.#byJournalId.keys().next().value!);
    return witnessed;
  }
}
