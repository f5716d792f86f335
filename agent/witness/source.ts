import { codeOf } from '../../lib/base/error.ts';
import type { Connection } from '../../lib/rpc/grpc/connection.ts';
import { type OpenedSeal, openSeal } from '../../lib/seal/seal.ts';
import { SealService } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { firstOf, type ListSeals } from './chain.ts';

/** A list that takes longer is asked for again, from where it got to. */
const listTimeoutMs = 60_000;

/** The seals of the collector that the agent is connected to. */
export class SealSource {
  /** Of the collector's own chain, once it has shown a seal. */
  journalId?: string;
  readonly #connection: Connection;
  readonly #closed = new AbortController();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Ends its lists: a frozen collector would hold up the witness, and an address may lead to another by now. */
  close(): void {
    this.#closed.abort();
  }

  /** Any valid seal of the collector's own chain. It tries `likelyNumber` first, to avoid listing from the start. */
  async sample(likelyNumber: bigint): Promise<OpenedSeal | undefined> {
    try {
      const seal = (await firstOf(this.lister()(likelyNumber))) ?? (await firstOf(this.lister()(0n)));
      return seal && openSeal(seal);
    } catch (error) {
      if (codeOf(error) === 'corrupt') return undefined;
      throw error;
    }
  }

  /** Without an id, for the collector's own chain. */
  lister(journalId = ''): ListSeals {
    const connection = this.#connection;
    const closed = this.#closed.signal;
    return async function* (fromNumber) {
      const ended = new AbortController();
      const end = (): void => ended.abort(new Error('the collector did not list its seals in time'));
      const timer = setTimeout(end, listTimeoutMs);
      if (closed.aborted) end();
      closed.addEventListener('abort', end);
      try {
        ended.signal.throwIfAborted();
        const request = { fromNumber, journalId: Buffer.from(journalId, 'hex') };
        for await (const { seals } of connection.stream(SealService.method.listSeals, request, ended.signal))
          yield* seals;
        // A cancelled stream just ends, which must not be taken for the end of the seals.
        ended.signal.throwIfAborted();
      } finally {
        clearTimeout(timer);
        closed.removeEventListener('abort', end);
      }
    };
  }
}
