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

/** A batch is over `maxBytes` only if it has one item. */
export function* splitBySize<Item>(
  items: Iterable<Item>,
  maxBytes: number,
  bytesOf: (item: Item) => number,
): Generator<Item[]> {
  let [batch, batchBytes] = [[] as Item[], 0];
  for (const item of items) {
    const bytes = bytesOf(item);
    if (batch.length > 0 && batchBytes + bytes > maxBytes) {
      yield batch;
      [batch, batchBytes] = [[], 0];
    }
    batch.push(item);
    batchBytes += bytes;
  }
  if (batch.length > 0) yield batch;
}

/** Cuts a stream into messages, each with its prefix. `lengthOf` reads the whole length from a prefix, and bounds it. */
export async function* splitPrefixed(
  chunks: AsyncIterable<Buffer>,
  prefixBytes: number,
  lengthOf: (prefix: Buffer) => number,
): AsyncGenerator<Buffer> {
  let [held, heldBytes, neededBytes] = [[] as Buffer[], 0, prefixBytes];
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

/** Asks for each item as soon as the one before has come. Leaving early ends `items` once that request is answered. */
export async function* oneAhead<Item>(items: AsyncGenerator<Item, unknown>): AsyncGenerator<Item> {
  try {
    for (let item = await items.next(); !item.done;) {
      const next = items.next();
      next.catch(() => undefined);
      yield item.value;
      item = await next;
    }
  } finally {
    items.return(undefined).catch(() => undefined);
  }
}
