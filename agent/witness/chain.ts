import { codeOf, messageOf } from '../../lib/base/error.ts';
import type { Seal } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { declaresBreak, linkFault } from '../../lib/seal/link.ts';
import { type OpenedSeal, openSeal } from '../../lib/seal/seal.ts';
import { formatTime } from '../../lib/base/units.ts';

/** Seals link by hash, so the oldest claims and the newest are enough while a check is held up. */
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
 * Holds every seal that the collector has shown to one history. An old seal in a late answer is no fault by itself,
 * so the order in which claims come never matters: only a list that is asked for afterwards can contradict them.
 */
export class Trail {
  /** The newest seal that is known to extend all that were checked before it. */
  known?: OpenedSeal;
  /** Shown, and not yet checked. */
  claims: OpenedSeal[] = [];

  claim(seal: OpenedSeal): void {
    if (!this.known) this.known = seal;
    else if (!seal.hash.equals((this.claims.at(-1) ?? this.known).hash)) this.claims.splice(maxClaims - 1, 1, seal);
  }

  /** Checks the oldest claim, or else asks for news. Resolves to the fault, if any, and goes on from the new history. */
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
        const isAdrift = previous && (seal.body.number > previous.body.number + 1n || seal.hash.equals(previous.hash));
        const fault = previous && !(isCopy && isAdrift) ? this.#step(previous, seal) : undefined;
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
