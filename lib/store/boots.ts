import { type Bytes, emptyBytes } from '../base/bytes.ts';
import { type Frame, valueAt } from '../formats/frame/frame.ts';
import type { Boot } from '../query/query.ts';

/** Boots by id. */
export type BootTable = Map<Bytes, { -readonly [Key in keyof Boot]: Boot[Key] }>;

function mergeBoot(table: BootTable, boot: Boot): void {
  const known = table.get(boot.bootId);
  const lastUs = Math.max(boot.lastUs, known?.lastUs ?? 0);
  if (known && known.firstUs <= boot.firstUs) known.lastUs = lastUs;
  else if (known) Object.assign(known, boot, { lastUs });
  else table.set(boot.bootId, { ...boot, lastUs });
}

export function mergeFrameBoots(table: BootTable, frame: Frame): void {
  const bootFields = frame.templates.map((template) => template.find(({ name }) => name === '_BOOT_ID'));
  /** For each template with a fixed boot, that boot once it is in the table. */
  const knownOf = new Array<ReturnType<BootTable['get']>>(bootFields.length).fill(undefined);
  for (let index = 0; index < frame.entryCount; index++) {
    const template = frame.templateOf[index]!;
    const field = bootFields[template];
    if (!field) continue;
    const bootId = field.value ?? valueAt(frame, index, field.name)!;
    const time = frame.realtimeUs[index]!;
    const known = field.value === undefined ? table.get(bootId) : (knownOf[template] ??= table.get(bootId));
    if (known && known.firstUs <= time) known.lastUs = Math.max(known.lastUs, time);
    else {
      const machineId = valueAt(frame, index, '_MACHINE_ID') ?? emptyBytes;
      const hostname = valueAt(frame, index, '_HOSTNAME') ?? emptyBytes;
      mergeBoot(table, { bootId, machineId, hostname, firstUs: time, lastUs: time });
    }
  }
}
