import { type Database, readPage, writeBatch } from '../../collector/store/database.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import type { KeyRange } from '../../lib/store/record-pages.ts';
import { decodeIfSound, formatKey, keyRange, treeKey } from '../../lib/store/records.ts';
import { remainingRanges } from '../../lib/verify/derived-records.ts';
import { Findings } from '../../lib/verify/findings.ts';
import { kindRange, Lookahead, readOne, readRange, type RecordSource, unwatched } from '../../lib/verify/records.ts';
import { TreeStateSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';

const blockKinds = ['block', 'head', 'summary', 'errors'];

/** The blocks between two unchanged ones, given by their key suffixes. Either end may be open. */
interface BlockSpan {
  readonly after?: string;
  readonly before?: string;
}

/** Brings a copy of a store up to date. It trusts nothing: the caller must verify the copy afterwards. */
export class Mirror {
  fetchedBytes = 0;
  readonly #source: RecordSource;
  readonly #copy: Database;
  readonly #findings = new Findings(() => undefined);

  constructor(source: RecordSource, copy: Database) {
    this.#source = source;
    this.#copy = copy;
  }

  async update(onProgress: (share: number) => void): Promise<void> {
    const [heldCount, entryCount] = [await this.#copy.get(treeKey), await this.#readOne(treeKey)].map((record) =>
      Number(decodeIfSound(TreeStateSchema, record)?.entryCount ?? 0),
    ) as [number, number];
    const lastSealKey = await this.#checkExtendsCopy(heldCount <= entryCount);
    for (const span of await this.#changedSpans()) {
      for (const kind of blockKinds.slice(1)) await this.#replace(rangeOf(kind, span));
      await this.#replace(rangeOf('block', span), (key) =>
        onProgress((parseInt(suffixOf(key), 16) - heldCount) / (entryCount - heldCount || 1)),
      );
    }
    await this.#replace(rangeOf('seal', { after: lastSealKey && suffixOf(lastSealKey) }));
    for (const range of remainingRanges()) await this.#replace({ ...range, withAccess: true });
  }

  /** Throws unless the journal extends the copy. Resolves to the key of the copy's last seal. */
  async #checkExtendsCopy(hasAllEntries: boolean): Promise<string | undefined> {
    const [last] = await this.#copy.iterator({ ...keyRange('seal'), reverse: true, limit: 1 }).all();
    if (!last) return undefined;
    if (hasAllEntries && (await this.#readOne(last[0]))?.equals(last[1])) return last[0];
    const isSameJournal = (await this.#readOne(formatKey))?.equals((await this.#copy.get(formatKey)) ?? Buffer.of());
    const cause = isSameJournal
      ? 'the journal does not extend what the backup holds: it was rolled back, forked or restored from an older backup'
      : 'the backup is of another journal';
    throw new WaxlogError('failed', `${cause}; keep this backup, and back up to a new folder`);
  }

  /** Packing and vacuum change old blocks, and then their heads too. */
  async #changedSpans(): Promise<BlockSpan[]> {
    const copy = { readPage: (range: KeyRange) => readPage(this.#copy, range), close: () => Promise.resolve() };
    const held = await Lookahead.open(readRange(copy, kindRange('head'), this.#findings));
    const spans: BlockSpan[] = [];
    let after: string | undefined;
    let isChanged = false;
    for await (const { key, value } of readRange(this.#source, kindRange('head'), this.#findings)) {
      for (; held.next && held.next.key < key; await held.take()) isChanged = true;
      const isHeld = held.next?.key === key && (await held.take())!.value.equals(value);
      if (isHeld && isChanged) spans.push({ after, before: suffixOf(key) });
      if (isHeld) after = suffixOf(key);
      isChanged = !isHeld;
    }
    const [failure] = this.#findings.failures;
    if (failure) throw new WaxlogError('corrupt', failure.message);
    return [...spans, { after }];
  }

  /** Replaces a range of keys. It fetches the next page while it writes this one. */
  async #replace(range: KeyRange, onPage?: (lastKey: string) => void): Promise<void> {
    await this.#copy.clear({ ...(range.from && { gte: range.from }), ...(range.before && { lt: range.before }) });
    for (let page = await this.#source.readPage(range); page.length > 0;) {
      const lastKey = page.at(-1)!.key;
      const next = unwatched(this.#source.readPage({ ...range, from: `${lastKey}\0` }));
      await writeBatch(this.#copy, page);
      for (const { value } of page) this.fetchedBytes += value.length;
      onPage?.(lastKey);
      page = await next;
    }
  }

  #readOne(key: string): Promise<Buffer | undefined> {
    return readOne(this.#source, key, this.#findings);
  }
}

function suffixOf(key: string): string {
  return key.slice(key.indexOf('/') + 1);
}

function rangeOf(kind: string, { after, before }: BlockSpan): KeyRange {
  const whole = kindRange(kind);
  return { from: after ? `${kind}/${after}\0` : whole.from, before: before ? `${kind}/${before}` : whole.before };
}
