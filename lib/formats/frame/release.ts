import { free } from '../../base/free-buffers.ts';
import { isDecompressedAlone } from '../codec.ts';
import type { Frame } from './frame.ts';

/**
 * Frees all the frames that one call of `decompress` gave, where they are large enough for that to pay.
 * None of their entries may be read afterwards. Values that were read before stay valid.
 */
export function releaseFrames(frames: readonly Frame[]): void {
  const [first] = frames;
  if (!first || !isDecompressedAlone(first.buffer)) return;
  // The arrays of many small frames are not worth a call each.
  const { templateOf, realtimeUs, monotonicUs, firstValue, valueStart, valueEnd } = first;
  free([first.buffer, templateOf, realtimeUs, monotonicUs, firstValue, valueStart, valueEnd]);
}
