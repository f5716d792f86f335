import type { Buffer } from 'node:buffer';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import type { Codec, Compressed } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import { viewAsBuffer } from '../base/bytes.ts';
import { messageOf, WaxlogError } from '../base/error.ts';
import { kibibyte, maxFrameBytes } from '../base/limits.ts';

// Only types come from the generated code, so that journalctl does not load it.
const none: Codec.NONE = 1;
const brotli: Codec.BROTLI = 2;

/** Brotli qualities: for answers that are read once, for frames on their way in, and for packing in the background. */
const qualities = { quick: 1, normal: 3, thorough: 5 };

/** Setting Brotli up costs both ends more than such a frame's bytes do. Packing compresses it later. */
const minCompressedBytes = 4 * kibibyte;
/** Below these, the trips to the thread pool and back through a busy event loop take longer than the work. */
const minPooledBytes = 256 * kibibyte;
const minPooledThoroughBytes = 32 * kibibyte;

const brotliCompress = promisify(zlib.brotliCompress);
const brotliDecompress = promisify(zlib.brotliDecompress);
const largeOutputs = new WeakSet<ArrayBufferLike>();

export function uncompressed(raw: Uint8Array): Compressed {
  return { $typeName: 'waxlog.v1.Compressed', codec: none, rawBytes: raw.length, data: raw };
}

export async function compress(raw: Uint8Array, effort: keyof typeof qualities): Promise<Compressed> {
  if (effort !== 'thorough' && raw.length < minCompressedBytes) return uncompressed(raw);
  const isSmall = raw.length < (effort === 'thorough' ? minPooledThoroughBytes : minPooledBytes);
  const data = await (isSmall ? zlib.brotliCompressSync : brotliCompress)(raw, {
    chunkSize: Math.max(kibibyte, raw.length >> 2),
    params: {
      [zlib.constants.BROTLI_PARAM_QUALITY]: qualities[effort],
      [zlib.constants.BROTLI_PARAM_SIZE_HINT]: raw.length,
      [zlib.constants.BROTLI_PARAM_LGWIN]: Math.min(21, Math.max(10, Math.ceil(Math.log2(raw.length + 16)))),
    },
  });
  if (data.length >= raw.length) return uncompressed(raw);
  return { ...uncompressed(raw), codec: brotli, data };
}

/** Never produces more than the stated size, which must fit a frame. */
export async function decompress({ codec, rawBytes, data }: Omit<Compressed, '$typeName'>): Promise<Buffer> {
  const fail = (reason: string): WaxlogError => new WaxlogError('invalid', `cannot decompress: ${reason}`);
  if (rawBytes > maxFrameBytes) throw fail(`${rawBytes} bytes are over the limit of ${maxFrameBytes}`);
  if (codec !== none && codec !== brotli) throw fail(`codec ${codec} is unknown to this release of waxlog`);
  const raw =
    codec === none
      ? viewAsBuffer(data)
      : await inflate(data, rawBytes).catch((error) => {
          throw fail(messageOf(error));
        });
  if (raw.length !== rawBytes) throw fail(`it has ${raw.length} bytes, not the ${rawBytes} it states`);
  return raw;
}

async function inflate(data: Uint8Array, rawBytes: number): Promise<Buffer> {
  const options = { maxOutputLength: rawBytes + 1, chunkSize: rawBytes + 64 };
  if (rawBytes < minPooledBytes) return zlib.brotliDecompressSync(data, options);
  // Brotli would start with a small window and copy it at each doubling.
  const params = { [zlib.constants.BROTLI_DECODER_PARAM_DISABLE_RING_BUFFER_REALLOCATION]: 1 };
  const raw = await brotliDecompress(data, { ...options, params });
  largeOutputs.add(raw.buffer);
  return raw;
}

/** Whether `raw` lies in a large result of `decompress` whose memory holds nothing else. */
export function isDecompressedAlone(raw: Uint8Array): boolean {
  return largeOutputs.has(raw.buffer);
}
