import { codeOf, messageOf } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { declaresBreak, linkFault } from '../../lib/seal/link.ts';
import { type OpenedSeal, openSeal } from '../../lib/seal/seal.ts';
import type { Seal } from '../../proto/gen/waxlog/v1/seal_pb.ts';

/** Seals are linked by hash, so while checks lag it is enough to keep the oldest claims and the newest. */
const maxClaims = 8;

/** The collector's seals from a number on, through its newest. It must throw rather than end early. */
export type ListSeals = (fromNumber: bigint) => AsyncIterable<Seal>;

interface Walk {
  readonly fault?: string;
  /** The last seal that was listed, and the newest that was seen and not listed. */
  readonly last?: OpenedSeal;
  readonly lost?: OpenedSeal;
}

export async function firstOf(seals: AsyncIterable<Seal>): Promise<Seal | undefined> {
  for await (const seal of seals) return seal;
  return undefined;
}

/**
 * Checks that all the seals which a collector has shown belong to one chain. A late acknowledgement may carry an old
 * seal, so the order of claims proves nothing: only a list that is requested afterwards can contradict them.
 */
export class WitnessedChain {
  /** The newest seal that is known to extend all that were checked before it. */
  known?: OpenedSeal;
  /** Seals that the collector has shown and that are not checked yet. */
  claims: OpenedSeal[] = [];

  claim(seal: OpenedSeal): void {
    if (!this.known) this.known = seal;
    else if (!seal.hash.equals((this.claims.at(-1) ?? this.known).hash)) this.claims.splice(maxClaims - 1, 1, seal);
  }

  /** Checks the oldest claim or, with none, lists newer seals. Resolves to any fault, and then starts afresh. */
  async check(list: ListSeals): Promise<string | undefined> {
    const known = this.known;
    const claim = this.claims[0];
    if (!known || claim?.hash.equals(known.hash)) return void this.claims.shift();
    const fault = claim?.body.number === known.body.number + 1n ? this.#step(known, claim) : await this.#walk(list);
    if (claim) this.claims.shift();
    if (fault) {
      this.known = undefined;
      this.claims = [];
    }
    return fault;
  }

  /**
   * Checks the chain in another collector's copy, which may lack any of its seals but not all. Resolves to the fault,
   * if any. Claims stay, for the day when the agent returns to the chain's own collector.
   */
  async checkCopy(list: ListSeals): Promise<string | undefined> {
    const { known } = this;
    if (!known) return undefined;
    const { fault, last } = await this.#follow(list, [known, ...this.claims], true);
    if (fault || last) return fault;
    return (await firstOf(list(0n))) ? undefined : `${describe(known)} is gone, with all of its journal`;
  }

  async #walk(list: ListSeals): Promise<string | undefined> {
    const { fault, lost } = await this.#follow(list, [this.known!, ...this.claims.slice(0, 1)], false);
    return fault ?? (lost && `${describe(lost)} is gone`);
  }

  async #follow(list: ListSeals, seen: OpenedSeal[], isCopy: boolean): Promise<Walk> {
    const unmet = new Set(seen.sort((a, b) => Number(a.body.number - b.body.number)));
    let previous: OpenedSeal | undefined;
    try {
      for await (const listed of list(seen[0]!.body.number)) {
        const seal = openSeal(listed);
        for (const shown of unmet) {
          if (shown.body.number !== seal.body.number) continue;
          if (!shown.hash.equals(seal.hash)) return { fault: `${describe(shown)} has been replaced by another` };
          unmet.delete(shown);
        }
        // A copy may have a hole, or hold a seal twice.
        const isHoleOrRepeat =
          previous && (seal.body.number > previous.body.number + 1n || seal.hash.equals(previous.hash));
        const fault = previous && !(isCopy && isHoleOrRepeat) ? this.#step(previous, seal) : undefined;
        if (fault) return { fault };
        previous = seal;
      }
    } catch (error) {
      if (codeOf(error) === 'corrupt') return { fault: messageOf(error) };
      throw error;
    }
    return { last: previous, lost: [...unmet].at(-1) };
  }

  #step(previous: OpenedSeal, next: OpenedSeal): string | undefined {
    const fault = linkFault(previous, next);
    if (fault || !previous.hash.equals(this.known!.hash)) return fault;
    if (declaresBreak(next)) return `seal ${next.body.number} begins a new chain that the old one did not sign`;
    this.known = next;
    return undefined;
  }
}

function describe({ body }: OpenedSeal): string {
  return `seal ${body.number} of ${formatTime(Number(body.windowEndUs))}, over ${body.entryCount} entries,`;
}
