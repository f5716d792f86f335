// The three compressions of a data object. Each throws on damage, and none makes more than `maxBytes`.
import { Buffer } from 'node:buffer';
import { decompress as fzstd } from 'fzstd';
import * as xzModule from 'xz-decompress';
import { viewAsBuffer } from '../../base/bytes.ts';
import { WaxlogError } from '../../base/error.ts';
import { decodeUint64 } from '../uint64.ts';

// Node finds this CommonJS module's exports only under `default`, and other loaders only beside it.
const { XzReadableStream } = xzModule.default ?? xzModule;

const damaged = (): WaxlogError => new WaxlogError('corrupt', 'damaged compressed data');

function checkSize(bytes: number, maxBytes: number): number {
  if (bytes > maxBytes) throw new WaxlogError('limit', `over ${maxBytes} bytes`);
  return bytes;
}

/** systemd writes one frame that states its size. A second is refused, as fzstd would allocate whatever it asks. */
export function decompressZstd(data: Buffer, maxBytes: number): Buffer {
  const descriptor = data.readUInt8(4);
  const singleSegment = (descriptor >> 5) & 1;
  const sizeBytes = [singleSegment, 2, 4, 8][descriptor >> 6]!;
  if (data.readUInt32LE(0) !== 0xfd2fb528 || sizeBytes === 0 || (descriptor & 3) !== 0) throw damaged();
  const sizeAt = 6 - singleSegment;
  const size =
    sizeBytes === 8 ? decodeUint64(data, sizeAt) : data.readUIntLE(sizeAt, sizeBytes) + (sizeBytes === 2 ? 256 : 0);
  let end = sizeAt + sizeBytes;
  for (let block = 0; (block & 1) === 0; end += 3 + ((block & 6) === 2 ? 1 : block >> 3))
    block = data.readUIntLE(end, 3);
  if (end + (descriptor & 4) !== data.length) throw damaged();
  return viewAsBuffer(fzstd(data, new Uint8Array(checkSize(size, maxBytes))));
}

/** The size, then one LZ4 block. The pure JavaScript libraries do not notice damage, and the format is this small. */
export function decompressLz4(data: Buffer, maxBytes: number): Buffer {
  const output = Buffer.alloc(checkSize(decodeUint64(data, 0), maxBytes));
  let at = 8;
  let written = 0;
  const readLength = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15; more; more = data[at++] === 255) length += data.readUInt8(at);
    return length;
  };
  for (;;) {
    const token = data.readUInt8(at++);
    const literalBytes = readLength(token >> 4);
    if (at + literalBytes > data.length || written + literalBytes > output.length) throw damaged();
    written += data.copy(output, written, at, (at += literalBytes));
    if (at === data.length && written === output.length) return output;
    const distance = data.readUInt16LE(at);
    at += 2;
    const end = written + readLength(token & 15) + 4;
    if (distance === 0 || distance > written || end > output.length) throw damaged();
    for (; written < end; written++) output[written] = output[written - distance]!;
  }
}

export async function decompressXz(data: Buffer, maxBytes: number): Promise<Buffer> {
  const input = new ReadableStream<Uint8Array>({
    start(controller) {
      controller.enqueue(data);
      controller.close();
    },
  });
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of new XzReadableStream(input)) {
    size = checkSize(size + chunk.length, maxBytes);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
