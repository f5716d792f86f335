const wordRange = 2 ** 32;

/** Writes each as 64 bits, little-endian. */
export function encodeUint64s(values: readonly number[]): Buffer {
  const buffer = Buffer.allocUnsafe(values.length * 8);
  values.forEach((value, at) => {
    buffer.writeUInt32LE(value >>> 0, at * 8);
    buffer.writeUInt32LE(Math.floor(value / wordRange), at * 8 + 4);
  });
  return buffer;
}

/** Reads 64 bits, little-endian. It is exact below 2^53, which no valid offset, count or time exceeds. */
export function decodeUint64(buffer: Buffer, at: number): number {
  return buffer.readUInt32LE(at) + buffer.readUInt32LE(at + 4) * wordRange;
}
