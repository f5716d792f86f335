import { type Bytes, detachBytes } from '../../base/bytes.ts';
import { WaxlogError } from '../../base/error.ts';
import { mebibyte } from '../../base/limits.ts';
import { formatSize } from '../../base/units.ts';
import { senderFieldName } from '../../formats/entry.ts';
import { fieldsAt, forEachSlot, type Frame, slotValue } from '../../formats/frame/frame.ts';
import { auditSender, isAuditFieldName, isAuditTemplate } from '../../query/audit.ts';
import type { Summary } from '../summary-reader.ts';
import type { BlockRange, BlockSource } from './source.ts';

/** A listing must remember what it has shown. Each item counts with the overhead of keeping it. */
export const maxListingBytes = 128 * mebibyte;
export const overheadBytes = 64;

/** What to list, and how to find it in a block. */
interface Subject {
  readonly title: string;
  readonly includesAudit: boolean;
  /** Undefined if the summary cannot tell. */
  inSummary(summary: Summary): Bytes[] | undefined;
  inFrame(frame: Frame): Bytes[];
  inField(name: string, value: Bytes): Bytes | undefined;
}

const auditSenders = new Set([auditSender as Bytes]);

/** By subject, the items that a summary lists only for audit entries. They stay as long as the summary is cached. */
const auditItemsOf = new WeakMap<Summary, Map<string, Bytes[]>>();

export function listFieldNames(source: BlockSource): AsyncGenerator<string[]> {
  return listDistinct(source, {
    title: 'field names',
    includesAudit: false,
    inSummary: (summary) => summary.fieldNames() as Bytes[],
    inFrame: ({ fields }) => fields.map(({ name }) => name as Bytes),
    inField: (name) => name as Bytes,
  });
}

export function listFieldValues(source: BlockSource, name: string): AsyncGenerator<Bytes[]> {
  return listDistinct(source, {
    title: `values of ${name}`,
    includesAudit: isAuditFieldName(name),
    inSummary: (summary) => summary.values(name),
    inFrame(frame) {
      const values = frame.fields.flatMap((field) => (field.name === name ? (field.value ?? []) : []));
      forEachSlot(frame, (slotName, number) => slotName === name && values.push(slotValue(frame, number)));
      return values;
    },
    inField: (fieldName, value) => (fieldName === name ? value : undefined),
  });
}

export function tooMany(title: string): WaxlogError {
  const cause = `the distinct ${title} take more than ${formatSize(maxListingBytes)}`;
  return new WaxlogError('limit', `${cause}; query the entries instead`);
}

async function* listDistinct(source: BlockSource, subject: Subject): AsyncGenerator<Bytes[]> {
  const seen = new Set<Bytes>();
  let seenBytes = 0;
  for (const block of source.blocks) {
    const fresh: Bytes[] = [];
    for (const item of await itemsOfBlock(source, block, subject, seen)) {
      if (seen.has(item)) continue;
      fresh.push(detachBytes(item));
      seen.add(fresh.at(-1)!);
      seenBytes += item.length + overheadBytes;
    }
    if (fresh.length > 0) yield fresh;
    if (seenBytes > maxListingBytes) throw tooMany(subject.title);
  }
}

/** A summary does not say which entries have an item, so a block with audit entries is read if it lists a new one. */
async function itemsOfBlock(
  source: BlockSource,
  block: BlockRange,
  subject: Subject,
  seen: ReadonlySet<Bytes>,
): Promise<Bytes[]> {
  const read = async (): Promise<Bytes[]> =>
    (await source.frames(block)).flatMap(({ frame }) => itemsOfFrame(frame, subject));
  const summary = await source.summary(block);
  const listed = summary && subject.inSummary(summary);
  if (!listed) return read();
  if (subject.includesAudit || listed.every((item) => seen.has(item))) return listed;
  if (!summary.mayHoldValue(senderFieldName, auditSenders)) return listed;
  if (summary.values(senderFieldName)?.length === 1) return [];
  const known = auditItemsOf.get(summary) ?? new Map<string, Bytes[]>();
  // A summary that was packed during a listing covers more than the block.
  const key = `${block.firstSequence} ${subject.title}`;
  const auditItems = known.get(key);
  if (auditItems) return listed.filter((item) => !auditItems.includes(item));
  // One damaged block must not fail -b or a glob, which ask for values first. The query will name it.
  const items = await read().catch(() => undefined);
  if (!items) return listed;
  const found = new Set(items);
  known.set(key, listed.filter((item) => !found.has(item)).map(detachBytes));
  auditItemsOf.set(summary, known);
  return items;
}

function itemsOfFrame(frame: Frame, subject: Subject): Bytes[] {
  const isHidden = frame.templates.map((template) => !subject.includesAudit && isAuditTemplate(template));
  if (!isHidden.includes(true)) return subject.inFrame(frame);
  // Only in a frame that was made from files do audit entries stand beside others.
  return [...frame.templateOf].flatMap((template, index) =>
    isHidden[template] ? [] : fieldsAt(frame, index).flatMap(({ name, value }) => subject.inField(name, value) ?? []),
  );
}
