/** All the items of all the batches. */
export async function collect<Item>(batches: AsyncIterable<readonly Item[]>): Promise<Item[]> {
  const all: (readonly Item[])[] = [];
  for await (const batch of batches) all.push(batch);
  return all.flat();
}

export async function* mapEach<In, Out>(
  items: AsyncIterable<In>,
  map: (item: In) => Out,
): AsyncGenerator<Awaited<Out>> {
  for await (const item of items) yield map(item);
}

/** Starts fetching the first item now, rather than when the loop begins. */
export function begun<Item>(items: AsyncGenerator<Item>): AsyncIterable<Item> {
  const first = items.next();
  first.catch(() => undefined);
  return (async function* () {
    try {
      for (let next = await first; !next.done; next = await items.next()) yield next.value;
    } finally {
      await items.return(undefined);
    }
  })();
}

/** A batch is over `maxBytes` only if it has one item. */
export function* splitBySize<Item>(
  items: Iterable<Item>,
  maxBytes: number,
  bytesOf: (item: Item) => number,
): Generator<Item[]> {
  let batch: Item[] = [];
  let batchBytes = 0;
  for (const item of items) {
    const bytes = bytesOf(item);
    if (batch.length > 0 && batchBytes + bytes > maxBytes) {
      yield batch;
      batch = [];
      batchBytes = 0;
    }
    batch.push(item);
    batchBytes += bytes;
  }
  if (batch.length > 0) yield batch;
}

/** Cuts a stream into length-prefixed messages. `lengthOf` reads a message's whole length, and checks its limit. */
export async function* splitPrefixed(
  chunks: AsyncIterable<Buffer>,
  prefixBytes: number,
  lengthOf: (prefix: Buffer) => number,
): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let neededBytes = prefixBytes;
  for await (const chunk of chunks) {
    held.push(chunk);
    heldBytes += chunk.length;
    while (heldBytes >= neededBytes) {
      const data = held.length === 1 ? held[0]! : Buffer.concat(held);
      neededBytes = lengthOf(data);
      held = [data];
      if (heldBytes < neededBytes) break;
      yield data.subarray(0, neededBytes);
      heldBytes -= neededBytes;
      held = heldBytes > 0 ? [data.subarray(neededBytes)] : [];
      neededBytes = prefixBytes;
    }
  }
}

/**
 * Like `mapEach`, but works on up to `count` items beyond the one that the caller has.
 * Leaving early ends `items` once those requests are answered.
 */
export async function* mapAhead<In, Out>(
  items: AsyncGenerator<In, unknown>,
  map: (item: In) => Promise<Out>,
  count: number,
): AsyncGenerator<Out> {
  const begin = (): Promise<{ value: Out } | undefined> => {
    const result = items.next().then(async (item) => (item.done ? undefined : { value: await map(item.value) }));
    result.catch(() => undefined);
    return result;
  };
  const begun = Array.from({ length: count }, begin);
  try {
    for (let result = await begun.shift(); result; result = await begun.shift()) {
      begun.push(begin());
      yield result.value;
    }
  } finally {
    items.return(undefined).catch(() => undefined);
  }
}
