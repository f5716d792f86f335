// V8 takes a slow path to print a number above 2^31, as every timestamp is. Tables are several times quicker.

const triples = Array.from({ length: 1000 }, (_, number) => String(number).padStart(3, '0'));

export function sixDigits(number: number): string {
  const thousands = (number / 1000) | 0;
  return triples[thousands]! + triples[(number | 0) - thousands * 1000]!;
}

export function hexDigitCount(number: number): number {
  return (35 - Math.clz32(number | 1)) >> 2;
}

/** Puts the last `count` hexadecimal digits of a number below 2^31 at `start`. */
export function putHexDigits(bytes: Uint8Array, start: number, count: number, number: number): void {
  for (let at = start + count - 1, left = number | 0; at >= start; at--, left >>= 4) {
    const digit = left & 15;
    // The shift gives all ones for a letter. A branch would be guessed wrong for every third digit.
    bytes[at] = 0x30 + digit + (((9 - digit) >> 31) & 0x27);
  }
}

export function digitCount(number: number): number {
  let count = 1;
  for (let bound = 10; bound <= number; bound *= 10) count++;
  return count;
}

/** Puts the last `count` digits of a number below 2^31 at `start`. */
export function putDigits(bytes: Uint8Array, start: number, count: number, number: number): void {
  for (let at = start + count - 1, left = number | 0; at >= start; at--) {
    const higher = (left / 10) | 0;
    bytes[at] = 0x30 + left - higher * 10;
    left = higher;
  }
}
