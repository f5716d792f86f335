import { ByteReader } from '../../base/varint.ts';
import { malformed, readVarint32 } from './coding.ts';

// No library is used, for two reasons: this must refuse exactly what LevelDB's Snappy refuses, and repair needs the
// bytes that come before a fault.

const literalTag = 0;
const shortCopyTag = 1;
/** A literal's tag holds lengths below this itself, and else says how many bytes hold the length. */
const firstLongLiteral = 60;

/** The bytes up to the first fault, if there is one. */
export function uncompress(input: Buffer, maxBytes: number): { bytes: Buffer; isWhole: boolean } {
  const header = new ByteReader(input, 'Snappy data');
  const length = readVarint32(header);
  if (length > maxBytes) throw malformed(`a block of ${length} bytes is over the limit of ${maxBytes}`);
  const output = Buffer.allocUnsafe(length);
  let at = header.offset;
  let filled = 0;
  while (at < input.length) {
    const tag = input[at]!;
    const kind = tag & 3;
    const upper = tag >>> 2;
    const operandBytes = kind === literalTag ? Math.max(0, upper - firstLongLiteral + 1) : 1 << (kind - 1);
    const next = at + 1 + operandBytes;
    if (next > input.length) break;
    const operand = operandBytes > 0 ? input.readUIntLE(at + 1, operandBytes) : upper;
    if (kind === literalTag) {
      const count = operand + 1;
      if (next + count > input.length || filled + count > length) break;
      filled += input.copy(output, filled, next, next + count);
      at = next + count;
    } else {
      const end = filled + (kind === shortCopyTag ? (upper & 7) + 4 : upper + 1);
      const distance = kind === shortCopyTag ? ((upper >>> 3) << 8) + operand : operand;
      if (distance === 0 || distance > filled || end > length) break;
      for (; filled < end; filled++) output[filled] = output[filled - distance]!;
      at = next;
    }
  }
  return { bytes: output.subarray(0, filled), isWhole: at === input.length && filled === length };
}
