import { type Bytes, detachBytes } from '../../../lib/base/bytes.ts';
import { minuteUs } from '../../../lib/base/units.ts';
import { type Entry, type EntryList, fieldValue } from '../../../lib/formats/entry.ts';
import { isFrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { FrameRun } from '../../../lib/formats/frame/frame-run.ts';
import { type Frame, type Template, valueAt } from '../../../lib/formats/frame/frame.ts';
import type { Boot, JournalReader } from '../../../lib/query/query.ts';
import { groupByHost, overlap } from '../../../lib/selection/hosts.ts';

/** An initrd logs only at the start of a boot, so a boot first seen later than this needs no lookup. */
const maxInitrdUs = 10 * minuteUs;
/** Senders choose their boot ids, and a follower may run for months. */
const maxBoots = 100_000;

/**
 * Finds the host of a boot for the `-- Boot --` lines. The entry alone may mislead, since an initrd logs under a
 * machine id and a host name of its own.
 */
export class BootLookup {
  readonly #reader: Pick<JournalReader, 'boots'>;
  readonly #seen = new Set<Bytes>();
  #listed = new Map<Bytes, { readonly boot: Boot; readonly host: readonly Boot[] }>();
  readonly #firstValues = new Map<string, Bytes>();
  #namesDiffer = false;
  #needsList = false;

  constructor(reader: Pick<JournalReader, 'boots'>) {
    this.#reader = reader;
  }

  /** Call it before the entries are printed. */
  async prepare(entries: EntryList): Promise<void> {
    this.#observe(entries);
    // The list is costly on a cluster and in files, and one boot, or one machine id and name, needs none.
    if (!this.#needsList || this.#seen.size < 2 || !this.#namesDiffer) return;
    this.#needsList = false;
    // Without the list, separators go by what the entries say.
    const boots = await this.#reader.boots().catch(() => []);
    const hosts = groupByHost(boots);
    this.#listed = new Map(hosts.flatMap((host) => host.map((boot) => [boot.bootId, { boot, host }])));
  }

  /** The other boots of the same host, if the boot is listed. Clones share a machine id, but run side by side. */
  otherBoots(bootId: Bytes, machineId: Bytes): Bytes[] | undefined {
    const listed = this.#listed.get(bootId);
    if (!listed) return undefined;
    const { boot, host } = listed;
    // A follower may have asked while the boot was still in its initrd.
    if (![boot.machineId, boot.firstMachineId, ''].includes(machineId)) return undefined;
    const others = host.filter(
      (other) => other !== boot && (other.hostname === boot.hostname || !overlap(other, boot)),
    );
    return others.map((other) => other.bootId);
  }

  #observe(entries: EntryList): void {
    if (entries instanceof FrameRun && !this.#mayHoldNewBoot(entries.frame.fields)) return;
    let frame: Frame | undefined;
    let mayHoldNewBoot = false;
    for (const entry of entries) {
      if (!isFrameEntry(entry)) {
        if (this.#mayHoldNewBoot(entry.fields)) this.#observeBoot(fieldValue(entry.fields, '_BOOT_ID'), entry);
        continue;
      }
      if (entry.frame !== frame) mayHoldNewBoot = this.#mayHoldNewBoot((frame = entry.frame).fields);
      if (mayHoldNewBoot) this.#observeBoot(valueAt(entry.frame, entry.index, '_BOOT_ID'), entry);
    }
  }

  /** Also records whether host names or machine ids differ. A slot, whose value varies by entry, may hold anything. */
  #mayHoldNewBoot(fields: Template): boolean {
    let mayHold = false;
    for (const { name, value } of fields) {
      if (name === '_BOOT_ID') mayHold ||= value === undefined || !this.#seen.has(value);
      if (this.#namesDiffer || (name !== '_MACHINE_ID' && name !== '_HOSTNAME')) continue;
      if (value !== undefined && !this.#firstValues.has(name)) this.#firstValues.set(name, detachBytes(value));
      this.#namesDiffer = value === undefined || value !== this.#firstValues.get(name);
    }
    return mayHold;
  }

  #observeBoot(bootId: Bytes | undefined, { monotonicUs }: Entry): void {
    if (bootId === undefined || this.#seen.has(bootId)) return;
    if (this.#seen.size >= maxBoots) this.#seen.clear();
    this.#seen.add(detachBytes(bootId));
    this.#needsList ||= monotonicUs < maxInitrdUs && !this.#listed.has(bootId);
  }
}
