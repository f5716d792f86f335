import { toHex } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { decodeRecord, numberedKey } from '../../lib/store/records.ts';
import { type ListSealsRequest, type Seal, SealSchema, SealService } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Store } from '../store/store.ts';
import { members, type Route, streaming, unary } from './route.ts';

const sealsPerResponse = 256;
const journalIdBytes = 16;

export interface ClusterSeals {
  /** Another collector's chain, as much of it as ClickHouse holds. The id is in hex. */
  seals(journalId: string, fromNumber: bigint, signal: AbortSignal): AsyncIterable<Seal[]>;
  /** Resolves when the cluster has all that this collector has stored and sealed. */
  flush(signal: AbortSignal): Promise<void>;
}

export function sealRoutes(store: Store, sealer: Sealer, cluster?: ClusterSeals): Route[] {
  async function* listOwn(fromNumber: bigint): AsyncGenerator<{ seals: Seal[] }> {
    const newest = sealer.published.body.number;
    for (let first = fromNumber; first <= newest; first += BigInt(sealsPerResponse)) {
      const last = [first + BigInt(sealsPerResponse - 1), newest].reduce((left, right) =>
        left < right ? left : right,
      );
      const records = await store.database
        .values({ gte: numberedKey('seal', first), lte: numberedKey('seal', last) })
        .all();
      yield { seals: records.map((record) => decodeRecord(SealSchema, record)) };
    }
  }

  async function* list(request: ListSealsRequest, signal: AbortSignal): AsyncGenerator<{ seals: Seal[] }> {
    if (![0, journalIdBytes].includes(request.journalId.length)) {
      throw new WaxlogError(
        'invalid',
        `a journal's id has ${journalIdBytes} bytes; leave it empty for this collector's`,
      );
    }
    const journalId = toHex(request.journalId);
    if (journalId === '' || journalId === store.state.journalId) yield* listOwn(request.fromNumber);
    else if (cluster) for await (const seals of cluster.seals(journalId, request.fromNumber, signal)) yield { seals };
  }

  async function sync(signal: AbortSignal): Promise<{ seal: Seal }> {
    const seal = await sealer.sync();
    await cluster?.flush(signal);
    return { seal };
  }

  return [
    unary(SealService.method.sync, members, (_, { signal }) => sync(signal)),
    streaming(SealService.method.listSeals, members, (request, { signal }) => list(request, signal)),
  ];
}
