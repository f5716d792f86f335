// protobuf-es gives 64-bit fields as bigint. Ours all fit a double, which is far cheaper to compute with.

type KeysOf<Shape, Value> = { [Key in keyof Shape]: Shape[Key] extends Value ? Key : never }[keyof Shape];

export function optionalBigInt(value: number | undefined): bigint | undefined {
  return value === undefined ? undefined : BigInt(Math.min(Math.max(value, 0), Number.MAX_SAFE_INTEGER));
}

export function optionalNumber(value: bigint | undefined): number | undefined {
  return value === undefined ? undefined : Number(value);
}

/** Converts an object's number properties, and leaves the others out. */
export function toBigInts<Shape extends object>(shape: Shape): Record<KeysOf<Shape, number> & keyof Shape, bigint> {
  return convert(shape, 'number', BigInt);
}

export function toNumbers<Shape extends object>(shape: Shape): Record<KeysOf<Shape, bigint> & keyof Shape, number> {
  return convert(shape, 'bigint', Number);
}

function convert<Result>(shape: object, type: string, to: (value: number) => unknown): Result {
  const entries = Object.entries(shape).filter(([, value]) => typeof value === type);
  return Object.fromEntries(entries.map(([name, value]) => [name, to(value as number)])) as Result;
}
