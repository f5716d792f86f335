import { execFileSync } from 'node:child_process';

// systemd writes only the compression it was built to prefer, so files with the other two are made here.

/** Each object of a .journal file, in order. */
export function* objectsOf(file: Buffer) {
  const lastOffset = Number(file.readBigUInt64LE(136));
  for (let offset = Number(file.readBigUInt64LE(88)); offset <= lastOffset;) {
    const size = Number(file.readBigUInt64LE(offset + 8));
    yield { offset, size, type: file[offset], flags: file[offset + 1] };
    offset += Math.ceil(size / 8) * 8;
  }
}

const compressors = {
  xz: (input: Buffer) => execFileSync('xz', ['--check=none', '-1'], { input }),
  lz4(input: Buffer) {
    const size = Buffer.alloc(8);
    size.writeUInt32LE(input.length);
    // The legacy format is a magic number, a length and one bare block.
    return Buffer.concat([size, execFileSync('lz4', ['-l', '-c'], { input }).subarray(8)]);
  },
};

/** Compresses the large data objects of an uncompressed file where they lie. Hashes are of the plain bytes, and stay. */
export function recompress(file: Buffer, codec: keyof typeof compressors) {
  const flag = codec === 'xz' ? 1 : 2;
  const payloadAt = file[12] & 16 ? 72 : 64;
  file[12] |= flag;
  for (const { offset, size, type } of [...objectsOf(file)]) {
    if (type !== 1 || size < 512) continue;
    const payload = file.subarray(offset + payloadAt, offset + size);
    const packed = compressors[codec](payload);
    if (packed.length >= payload.length) continue;
    packed.copy(payload.fill(0));
    file[offset + 1] = flag;
    file.writeUInt32LE(payloadAt + packed.length, offset + 8);
  }
  return file;
}
