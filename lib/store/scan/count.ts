import { slotValue, type Template } from '../../formats/frame/frame.ts';
import type { Counter } from '../../query/stats/counter.ts';
import { StatsCounter } from '../../query/stats/counts.ts';
import type { Stats, StatsQuery } from '../../query/stats/stats.ts';
import { lastSequenceOf, type StoredFrame } from '../stored-frame.ts';
import { maxBlocksAhead, Scanner } from './scan.ts';
import type { BlockRange, BlockSource } from './source.ts';
import { withinPatternTime } from './time-limit.ts';

/** The counters that a template's entries go to. Those of its slots are filled in anew for each entry. */
interface Plan {
  readonly counters: Counter[];
  readonly slots: readonly { readonly field: number; readonly slot: number }[];
}

/** Yields one batch, of one answer. */
export async function* countEntries(source: BlockSource, query: StatsQuery): AsyncGenerator<Stats[]> {
  const scanner = new Scanner(source, { ...query, order: 'arrival' });
  const counts = new StatsCounter(query);
  const blocks = source.blocks.filter((block) => scanner.isInTime(block));
  for (const [at, block] of blocks.entries()) {
    for (const next of blocks.slice(at, at + maxBlocksAhead)) scanner.readAhead(next);
    const frames = await scanner.frames(block);
    const count = (): void => frames.forEach((stored) => countFrame(stored, block, query, scanner, counts));
    if (query.pattern && frames.length > 0) withinPatternTime(count);
    else count();
    scanner.release(frames);
  }
  yield [counts.result(scanner.warnings)];
}

/** Makes no object for an entry, and looks a shared value up once for each template. */
function countFrame(
  { frame, firstSequence, sequences }: StoredFrame,
  block: BlockRange,
  { by, sinceUs = 0, untilUs = Infinity }: StatsQuery,
  scanner: Scanner,
  counts: StatsCounter,
): void {
  const verdicts = scanner.verdicts(frame);
  const plans = new Array<Plan | undefined>(verdicts.length);
  const lastSequence = lastSequenceOf(block);
  for (let index = 0; index < frame.entryCount; index++) {
    const template = frame.templateOf[index]!;
    const verdict = verdicts[template]!;
    const timeUs = frame.realtimeUs[index]!;
    if (verdict === false || timeUs < sinceUs || timeUs > untilUs) continue;
    const sequence = sequences ? sequences[index]! : firstSequence + index;
    if (sequence < block.firstSequence || sequence > lastSequence) continue;
    if (verdict !== true && !verdict(frame, index)) continue;
    const { counters, slots } = (plans[template] ??= planOf(frame.templates[template]!, by, counts));
    for (const { field, slot } of slots) {
      counters[field] = counts.fields[field]!.counterOf(slotValue(frame, frame.firstValue[index]! + slot));
    }
    counts.add(timeUs, counters);
  }
  counts.endBatch();
}

function planOf(template: Template, by: readonly string[], counts: StatsCounter): Plan {
  const slots: { field: number; slot: number }[] = [];
  const counters = by.map((name, field) => {
    const at = template.findIndex((candidate) => candidate.name === name);
    if (at >= 0 && template[at]!.value === undefined) {
      slots.push({ field, slot: template.slice(0, at).filter(({ value }) => value === undefined).length });
    }
    return counts.fields[field]!.counterOf(template[at]?.value);
  });
  return { counters, slots };
}
