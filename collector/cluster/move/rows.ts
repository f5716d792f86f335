import { setImmediate } from 'node:timers/promises';
import { bytesFromText } from '../../../lib/base/bytes.ts';
import { mebibyte } from '../../../lib/base/limits.ts';
import { ByteWriter } from '../../../lib/base/varint.ts';
import { type Frame, slotValue, type Template } from '../../../lib/formats/frame/frame.ts';
import { encodeUint64s } from '../../../lib/formats/uint64.ts';
import { messageName } from '../../../lib/store/cluster-row.ts';
import { type NativeBlock, numberColumn } from '../clickhouse/native.ts';
import type { OutgoingBlock } from './blocks.ts';

/** An insert ends with the block that passes the first size. Only a block whose rows pass the second is split. */
const targetInsertBytes = 32 * mebibyte;
const maxInsertBytes = 256 * mebibyte;
/** ClickHouse takes a million rows as one whole. */
const maxInsertRows = 512 * 1024;

/** A template's part of `fields`: encoded text that all its entries share, between the slots that each fills. */
interface Layout {
  readonly steps: readonly { readonly shared: string; readonly slotName?: string }[];
  readonly messageSlot?: number;
  readonly message?: string;
}

export interface Owner {
  readonly chain: number;
  readonly segment: number;
}

/** The inserts into `entries` for some blocks. */
export async function* entryRows(owner: Owner, blocks: readonly OutgoingBlock[]): AsyncGenerator<NativeBlock> {
  let rows = new EntryRows(owner);
  for (const { firstSequence, frames, arrivalUs } of blocks) {
    let sequence = firstSequence;
    for (const { sender, frame } of frames) {
      const layouts = frame.templates.map(layoutOf);
      const senderBytes = bytesFromText(sender);
      for (let index = 0; index < frame.entryCount; index++) {
        rows.add(frame, index, layouts[frame.templateOf[index]!]!, sequence++, arrivalUs, senderBytes);
        if (rows.byteLength < maxInsertBytes) continue;
        yield rows.finish();
        rows = new EntryRows(owner);
      }
    }
    // Ingest shares this thread.
    await setImmediate();
    if (rows.byteLength < targetInsertBytes && rows.count < maxInsertRows) continue;
    yield rows.finish();
    rows = new EntryRows(owner);
  }
  if (rows.count > 0) yield rows.finish();
}

class EntryRows {
  readonly #owner: Owner;
  readonly #sequences: number[] = [];
  readonly #arrivals: number[] = [];
  readonly #realtimes: number[] = [];
  readonly #monotonics: number[] = [];
  readonly #hasMessage: number[] = [];
  readonly #fieldEnds: number[] = [];
  readonly #senders = new ByteWriter();
  readonly #messages = new ByteWriter();
  readonly #fields = new ByteWriter();

  constructor(owner: Owner) {
    this.#owner = owner;
  }

  get count(): number {
    return this.#sequences.length;
  }

  get byteLength(): number {
    return this.#messages.length + this.#fields.length;
  }

  add(frame: Frame, index: number, layout: Layout, sequence: number, arrivalUs: number, sender: string): void {
    const firstValue = frame.firstValue[index]!;
    const message =
      layout.messageSlot === undefined ? layout.message : slotValue(frame, firstValue + layout.messageSlot);
    this.#sequences.push(sequence);
    this.#arrivals.push(arrivalUs);
    this.#realtimes.push(frame.realtimeUs[index]!);
    this.#monotonics.push(frame.monotonicUs[index]!);
    this.#hasMessage.push(message === undefined ? 0 : 1);
    this.#fieldEnds.push((this.#fieldEnds.at(-1) ?? 0) + frame.templates[frame.templateOf[index]!]!.length);
    this.#senders.sized(sender);
    this.#messages.sized(message ?? '');
    layout.steps.forEach(({ shared, slotName }, slot) => {
      if (shared !== '') this.#fields.bytes(shared);
      if (slotName !== undefined) this.#fields.sized(`${slotName}=${slotValue(frame, firstValue + slot)}`);
    });
  }

  finish(): NativeBlock {
    const constant = (value: number): number[] => new Array<number>(this.count).fill(value);
    return {
      rowCount: this.count,
      columns: {
        chain: numberColumn(constant(this.#owner.chain)),
        segment: numberColumn(constant(this.#owner.segment)),
        sequence: numberColumn(this.#sequences),
        arrival_us: numberColumn(this.#arrivals),
        realtime_us: numberColumn(this.#realtimes),
        monotonic_us: numberColumn(this.#monotonics),
        sender: { type: 'String', data: [this.#senders.view()] },
        has_message: { type: 'UInt8', data: [Uint8Array.from(this.#hasMessage)] },
        message: { type: 'String', data: [this.#messages.view()] },
        fields: { type: 'Array(String)', data: [encodeUint64s(this.#fieldEnds), this.#fields.view()] },
      },
    };
  }
}

/** There is a step for each slot, in order, and one more for what follows the last. */
function layoutOf(template: Template): Layout {
  const messageAt = template.findIndex(({ name }) => name === messageName);
  const steps: Layout['steps'][number][] = [];
  let shared = '';
  let messageSlot: number | undefined;
  template.forEach(({ name, value }, at) => {
    if (at === messageAt) shared += sized(name);
    else if (value !== undefined) shared += sized(`${name}=${value}`);
    if (value !== undefined) return;
    if (at === messageAt) messageSlot = steps.length;
    steps.push({ shared, slotName: at === messageAt ? undefined : name });
    shared = '';
  });
  return { steps: [...steps, { shared }], messageSlot, message: template[messageAt]?.value };
}

function sized(text: string): string {
  let prefix = '';
  let length = text.length;
  for (; length >= 0x80; length >>>= 7) prefix += String.fromCharCode((length & 0x7f) | 0x80);
  return prefix + String.fromCharCode(length) + text;
}
