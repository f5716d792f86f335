/** A seeded generator (mulberry32). SEED in the environment replays or varies a run. */
export function seededRandom(defaultSeed: number) {
  const seed = Number(process.env.SEED ?? defaultSeed);
  let state = seed;
  const fraction = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (bound: number) => Math.floor(fraction() * bound);
  return {
    seed,
    below,
    chance: (probability: number) => fraction() < probability,
    pick: <T>(choices: readonly T[]) => choices[below(choices.length)]!,
    bytes: (length: number) => Buffer.from(Array.from({ length }, () => below(256))),
  };
}

export type Random = ReturnType<typeof seededRandom>;
