import type { MessageInitShape } from '@bufbuild/protobuf';
import { optionalBigInt, optionalNumber, toBigInts } from '../../lib/base/numbers.ts';
import type { VacuumRequest, VacuumResponseSchema } from '../../proto/gen/waxlog/v1/upkeep_pb.ts';
import type { RetentionBounds, VacuumResult } from './retention.ts';

export function boundsFromWire(request: VacuumRequest): RetentionBounds {
  const [maxBytes, maxAgeUs, maxSegments] = [request.maxBytes, request.maxAgeUs, request.maxSegments].map(
    optionalNumber,
  );
  return { maxBytes, maxAgeUs, maxSegments };
}

export function vacuumToWire({ heldUntilUs, ...counts }: VacuumResult): MessageInitShape<typeof VacuumResponseSchema> {
  return { ...toBigInts(counts), heldUntilUs: optionalBigInt(heldUntilUs) };
}
