export interface ValueRange {
  readonly gt?: string;
  readonly gte?: string;
  readonly lt: string;
  readonly reverse?: boolean;
  readonly limit?: number;
}

/** All that queries need of a store. LevelDB has it, and so has `FileRecords`, which cannot write. */
export interface Records {
  get(key: string, options?: { fillCache: boolean }): Promise<Buffer | undefined>;
  getMany(keys: string[], options?: { fillCache: boolean }): Promise<(Buffer | undefined)[]>;
  values(range: ValueRange): AsyncIterable<Buffer> & { all(): Promise<Buffer[]> };
}

/** A change without a value deletes the key. */
export interface Change {
  readonly key: string;
  readonly value?: Buffer;
}
