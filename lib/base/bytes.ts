import { Buffer } from 'node:buffer';

/**
 * Bytes held in a string, one character from 0 to 255 for each. Log values are bytes, and V8 slices, compares,
 * hashes and joins such strings several times faster than it does Buffers. Write them out as `latin1`.
 */
export type Bytes = string & { readonly brand: 'Bytes' };

const nonAscii = /[\u0080-\uffff]/;

export const emptyBytes = '' as Bytes;

/** A Buffer over the same memory. */
export function viewAsBuffer(array: Uint8Array): Buffer {
  return Buffer.isBuffer(array) ? array : Buffer.from(array.buffer, array.byteOffset, array.byteLength);
}

export function bytesFromBuffer(array: Uint8Array, start?: number, end?: number): Bytes {
  return viewAsBuffer(array).toString('latin1', start, end) as Bytes;
}

/** V8 maps fresh memory for each larger string, which costs more than parsing it. */
const pieceBytes = 64 * 1024;

export function* bytesInPieces(array: Uint8Array): Generator<Bytes> {
  for (let at = 0; at < array.length; at += pieceBytes) yield bytesFromBuffer(array, at, at + pieceBytes);
}

export function bytesToBuffer(bytes: Bytes): Buffer {
  return Buffer.from(bytes, 'latin1');
}

/** Encodes text as UTF-8. */
export function bytesFromText(text: string): Bytes {
  return (nonAscii.test(text) ? Buffer.from(text, 'utf8').toString('latin1') : text) as Bytes;
}

/** Decodes UTF-8; a bad sequence becomes U+FFFD. */
export function bytesToText(bytes: Bytes): string {
  return nonAscii.test(bytes) ? bytesToBuffer(bytes).toString('utf8') : bytes;
}

export function sliceBytes(bytes: Bytes, start: number, end?: number): Bytes {
  return bytes.slice(start, end) as Bytes;
}

/** A copy that does not keep alive the large string that `bytes` may be a slice of. */
export function detachBytes(bytes: Bytes): Bytes {
  return bytesFromBuffer(bytesToBuffer(bytes));
}

export function toHex(array: Uint8Array): string {
  return viewAsBuffer(array).toString('hex');
}

export function sameBytes(left: Uint8Array, right: Uint8Array): boolean {
  return Buffer.compare(left, right) === 0;
}
