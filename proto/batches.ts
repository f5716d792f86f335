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
