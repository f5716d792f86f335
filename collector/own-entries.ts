import { monotonicUs, nowUs } from '../platform/clock.ts';
import { readHostFields } from '../platform/host.ts';
import type { Field } from '../proto/entry.ts';
import { encodeFrame } from '../proto/frame/builder.ts';
import { decodeFrame } from '../proto/frame/decode.ts';
import type { ReceivedFrame } from '../proto/store/block.ts';

/** No certificate can have this name, because names have no colon. */
export const collectorName = 'waxlog:collector';

/** A frame in which the collector says something about itself. */
export function ownFrame(fields: readonly Field[]): ReceivedFrame {
  const entry = { realtimeUs: nowUs(), monotonicUs: monotonicUs(), fields: [...fields, ...readHostFields()] };
  return { sender: collectorName, receivedUs: entry.realtimeUs, frame: decodeFrame(encodeFrame([entry])) };
}
