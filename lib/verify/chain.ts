import { SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import type { ChainState } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { sameBytes } from '../base/bytes.ts';
import { messageOf, quote } from '../base/error.ts';
import { declaresBreak, firstSealFault, linkFault } from '../seal/link.ts';
import { advanceChain, findEvent, formatVerificationKey, type OpenedSeal, openSeal } from '../seal/seal.ts';
import type { StoreRecord } from '../store/record-pages.ts';
import { decodeRecord, numberedKey } from '../store/records.ts';
import { between, type Findings, type Mark } from './findings.ts';

export function markOf({ body }: OpenedSeal): Mark {
  return { entryCount: Number(body.entryCount), timeUs: Number(body.windowEndUs) };
}

/**
 * Follows the seals, and finds those that the key vouches for: back from its own seal by hashes, and on from it by
 * signatures, as far as the links hold.
 */
export class ChainCheck {
  first?: OpenedSeal;
  last?: OpenedSeal;
  state?: ChainState;
  /** The newest seal that the key vouches for. */
  lastVouched?: OpenedSeal;
  readonly #key?: Uint8Array;
  readonly #findings: Findings;
  /** The newest seal that does not follow the one before. */
  #lastFaulty?: OpenedSeal;
  #isVouching = false;

  /** Without a key, the journal's first seal stands in for it. */
  constructor(key: Uint8Array | undefined, findings: Findings) {
    this.#key = key;
    this.#findings = findings;
  }

  /** Returns the seal, unless it is unreadable or wrongly linked, so that entries cannot be checked against it. */
  take(record: StoreRecord): OpenedSeal | undefined {
    const previous = this.last;
    const seal = this.#open(record);
    if (!seal) return undefined;
    const expected = previous ? previous.body.number + 1n : 0n;
    const isAfterHole = seal.body.number !== expected;
    // Rules 2 and 3: no number is skipped, and each seal follows from the one before.
    const fault = isAfterHole
      ? missingSeals(expected, seal.body.number - 1n)
      : previous
        ? linkFault(previous, seal)
        : firstSealFault(seal);
    if (fault) this.#fail(fault, seal);
    // Rule 4: no break comes after the seal that the key names.
    else if (this.#isVouching && declaresBreak(seal)) this.#fail(breakFault(seal), seal);
    if (this.#isKeySeal(seal)) this.#beginVouching();
    if (this.#isVouching) this.lastVouched = seal;
    this.state = advanceChain(this.state, seal, seal.body.treeSize > (previous?.body.treeSize ?? 0n));
    this.first ??= seal;
    this.last = seal;
    return !fault || isAfterHole ? seal : undefined;
  }

  /** `end` is the end of the journal. */
  finish(end: Mark): void {
    const everything = between({ entryCount: 0 }, end);
    if (!this.last) this.#findings.fail('seal', 'the store has no seals', everything);
    // Rule 4: some seal has the key as its hash.
    else if (!this.lastVouched) {
      const causes = "the key is another journal's, or the seals were replaced";
      this.#findings.fail('key', `no seal has the verification key as its hash: ${causes}`, everything);
    } else if (!this.#isVouching) {
      const message = `the key vouches for nothing after seal ${this.lastVouched.body.number}`;
      this.#findings.fail('unvouched', message, between(markOf(this.lastVouched), end));
    }
  }

  #open({ key, value }: StoreRecord): OpenedSeal | undefined {
    try {
      // Rules 1 and 2: the CRC holds, and the seal is under its own key.
      const seal = openSeal(decodeRecord(SealSchema, value));
      if (key === numberedKey('seal', seal.body.number)) return seal;
      this.#findings.fail('seal', `seal ${seal.body.number} is under the wrong key, ${quote(key)}`);
    } catch (error) {
      this.#findings.fail('seal', `cannot read ${quote(key)}: ${messageOf(error)}`);
    }
    return undefined;
  }

  #fail(fault: string, seal: OpenedSeal): void {
    this.#findings.fail('seal', fault);
    this.#lastFaulty = seal;
    this.#isVouching = false;
  }

  #isKeySeal({ hash, body }: OpenedSeal): boolean {
    // Rule 4: only a seal with a ChainStart can be the one that the key names.
    return this.#key ? sameBytes(hash, this.#key) && findEvent(body, 'chainStart') !== undefined : !this.first;
  }

  #beginVouching(): void {
    this.#isVouching = true;
    const extent = this.#lastFaulty && between({ entryCount: 0 }, markOf(this.#lastFaulty));
    if (!extent) return;
    this.#findings.fail('unvouched', `the key vouches for no seal before ${this.#lastFaulty!.body.number}`, extent);
  }
}

function missingSeals(first: bigint, last: bigint): string {
  return first === last ? `seal ${first} is missing` : `seals ${first} to ${last} are missing`;
}

function breakFault({ body, hash }: OpenedSeal): string {
  const reason = findEvent(body, 'restore') ? 'a backup was restored' : 'the sealing key was lost';
  const cause = `seal ${body.number} is unsigned and begins a new chain: ${reason}, or the tail was cut`;
  return `${cause}; if you can account for that, verify with ${formatVerificationKey(hash)}`;
}
