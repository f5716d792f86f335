// V8 takes a slow path to print a number above 2^31, as every timestamp is. Tables are several times quicker.

const triples = Array.from({ length: 1000 }, (_, number) => String(number).padStart(3, '0'));

export function sixDigits(number: number): string {
  const thousands = (number / 1000) | 0;
  return triples[thousands]! + triples[(number | 0) - thousands * 1000]!;
}

export function decimal(number: number): string {
  const millions = Math.floor(number / 1e6);
  return millions === 0 ? `${number}` : `${millions}${sixDigits(number - millions * 1e6)}`;
}
