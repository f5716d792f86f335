import type { ChainInfo, Repeat } from '../../../proto/gen/waxlog/v1/records_pb.ts';
import { toHex } from '../../base/bytes.ts';
import { chainOf } from '../../formats/cluster-cursor.ts';
import type { ReceivedFrame } from '../../store/block.ts';
import { frameIdentity } from '../../store/cluster-row.ts';
import type { Findings } from '../findings.ts';

interface Copy {
  readonly identity: string;
  readonly entryCount: number;
  readonly arrivalUs: number;
}

/** Queries hide one copy of each repeated frame, so a false repeat would hide entries as well as a deletion does. */
export class RepeatCheck {
  readonly #repeats: readonly Repeat[];
  readonly #copies = new Map<string, Copy | undefined>();

  constructor(repeats: readonly Repeat[]) {
    this.#repeats = repeats;
    for (const { earlierChain, earlierSequence, laterChain, laterSequence } of repeats) {
      this.#copies
        .set(`${earlierChain} ${earlierSequence}`, undefined)
        .set(`${laterChain} ${laterSequence}`, undefined);
    }
  }

  see(chain: number, sequence: number, received: ReceivedFrame, arrivalUs: number): void {
    if (!this.#copies.has(`${chain} ${sequence}`)) return;
    const copy = { identity: toHex(frameIdentity(received)), entryCount: received.frame.entryCount, arrivalUs };
    this.#copies.set(`${chain} ${sequence}`, copy);
  }

  /** A repeat hides nothing unless queries read both of its copies. */
  async finish(checked: readonly ChainInfo[], findings: Findings): Promise<void> {
    const holder = (chain: bigint, sequence: bigint): ChainInfo | undefined =>
      checked.find(
        ({ journalId, vacuumedCount, movedCount }) =>
          chainOf(toHex(journalId)) === Number(chain) && sequence > vacuumedCount && sequence <= movedCount,
      );
    for (const { earlierChain, earlierSequence, laterChain, laterSequence, entryCount } of this.#repeats) {
      const hiding = holder(earlierChain, earlierSequence) && holder(laterChain, laterSequence);
      const earlier = this.#copies.get(`${earlierChain} ${earlierSequence}`);
      const later = this.#copies.get(`${laterChain} ${laterSequence}`);
      const isSame = earlier && earlier.identity === later?.identity && earlier.entryCount === Number(entryCount);
      if (!hiding || (isSame && (earlier.arrivalUs - later.arrivalUs || Number(earlierChain - laterChain)) < 0))
        continue;
      const extent = { firstEntry: Number(laterSequence), lastEntry: Number(laterSequence + entryCount) - 1 };
      await findings.within(toHex(hiding.journalId), (own) =>
        Promise.resolve(
          own.fail('index', "queries hide them as a repeat of another collector's, which they are not", extent),
        ),
      );
    }
  }
}
