import { type Seal, SealSchema, SealService } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { decodeRecord, numberedKey } from '../../proto/store/records.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Store } from '../store/store.ts';
import { members, type Route, streaming, unary } from './routes.ts';

const sealsPerResponse = 256;

export function sealRoutes(store: Store, sealer: Sealer): Route[] {
  async function* listSeals(fromNumber: bigint): AsyncGenerator<{ seals: Seal[] }> {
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
  return [
    unary(SealService.method.sync, members, async () => ({ seal: await sealer.sync() })),
    streaming(SealService.method.listSeals, members, ({ fromNumber }) => listSeals(fromNumber)),
  ];
}
