import type { RetentionBounds, VacuumResult } from '../../collector/store/retention.ts';
import { optionalBigInt, optionalNumber, toNumbers } from '../../lib/base/numbers.ts';
import { SealService } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { UpkeepService } from '../../proto/gen/waxlog/v1/upkeep_pb.ts';
import { longCallOptions, withCollector } from './session.ts';

export async function sealNow(): Promise<void> {
  await withCollector((connection) => connection.call(SealService.method.sync, {}));
}

export async function rotate(): Promise<void> {
  await withCollector((connection) => connection.call(UpkeepService.method.rotate, {}));
}

export async function pack(): Promise<void> {
  await withCollector((connection) => connection.call(UpkeepService.method.pack, {}, longCallOptions));
}

export async function vacuum(bounds: RetentionBounds): Promise<VacuumResult> {
  const [maxBytes, maxAgeUs, maxSegments] = [bounds.maxBytes, bounds.maxAgeUs, bounds.maxSegments].map(optionalBigInt);
  const request = { maxBytes, maxAgeUs, maxSegments };
  const response = await withCollector((connection) =>
    connection.call(UpkeepService.method.vacuum, request, longCallOptions),
  );
  return { ...toNumbers(response), heldUntilUs: optionalNumber(response.heldUntilUs) };
}
