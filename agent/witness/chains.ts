import { toHex } from '../../lib/base/bytes.ts';
import type { OpenedSeal } from '../../lib/seal/seal.ts';
import { Trail } from './chain.ts';

/** More collectors than one agent usually meets. The chain that was witnessed longest ago is forgotten first. */
const maxTrails = 64;

export const journalIdOf = ({ body }: OpenedSeal): string => toHex(body.journalId);

/** One trail for each journal that the collectors of one authority have shown. */
export class Chains {
  /** Journals that another has followed, and of which no collector has yet shown that they still exist. */
  readonly inDoubt = new Set<string>();
  /** The one witnessed last comes last. */
  readonly #trails = new Map<string, Trail>();

  constructor(seals: readonly OpenedSeal[] = [], inDoubt: readonly string[] = []) {
    for (const seal of seals) this.claim(seal);
    for (const journalId of inDoubt) if (this.#trails.has(journalId)) this.inDoubt.add(journalId);
  }

  /** With `inDoubt`, all that must be kept. */
  get seals(): OpenedSeal[] {
    return [...this.#trails.values()].flatMap(({ known, claims }) => (known ? [known, ...claims] : []));
  }

  get lastKnown(): OpenedSeal | undefined {
    return [...this.#trails.values()].findLast(({ known }) => known)?.known;
  }

  trailOf(journalId: string): Trail | undefined {
    return this.#trails.get(journalId);
  }

  claim(seal: OpenedSeal): void {
    this.#touch(journalIdOf(seal)).claim(seal);
  }

  /** A collector has shown this journal as its own. If it is new, it may have replaced the last one. */
  meet(journalId: string): void {
    const last = this.lastKnown && journalIdOf(this.lastKnown);
    const isNew = this.inDoubt.delete(journalId) || !this.#trails.has(journalId);
    if (isNew && last !== undefined && last !== journalId) this.inDoubt.add(last);
    this.#touch(journalId);
  }

  forget(journalId: string): void {
    this.#trails.delete(journalId);
    this.inDoubt.delete(journalId);
  }

  #touch(journalId: string): Trail {
    const trail = this.#trails.get(journalId) ?? new Trail();
    this.#trails.delete(journalId);
    this.#trails.set(journalId, trail);
    if (this.#trails.size > maxTrails) this.forget(this.#trails.keys().next().value!);
    return trail;
  }
}
