/** Before each gRPC message: whether it is compressed, and its length. */
export const prefixBytes = 5;

/** For a message that is given in pieces. */
export function prefixFor(pieces: readonly Uint8Array[]): Buffer {
  const prefix = Buffer.allocUnsafe(prefixBytes).fill(0);
  prefix.writeUInt32BE(
    pieces.reduce((sum, { length }) => sum + length, 0),
    1,
  );
  return prefix;
}
