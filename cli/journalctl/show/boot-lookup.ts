import { type Bytes, detachBytes } from '../../../lib/base/bytes.ts';
import { type Entry, type EntryList, fieldValue } from '../../../lib/formats/entry.ts';
import { isFrameEntry } from '../../../lib/formats/frame/frame-entry.ts';
import { FrameRun } from '../../../lib/formats/frame/frame-run.ts';
import { type Frame, type Template, valueAt } from '../../../lib/formats/frame/frame.ts';
import type { Boot, JournalReader } from '../../../lib/query/query.ts';
import { minuteUs } from '../../../lib/base/units.ts';
import { groupByHost, overlap } from '../../../lib/selection/hosts.ts';

/** An initrd logs at the very start of a boot. Listings of hosts that have been up for longer ask for nothing. */
const maxInitrdUs = 10 * minuteUs;
/** Senders choose their boot ids, and a follower may run for months. */
const maxBoots = 100_000;

/**
 * Tells boot separators whose boot an entry is of. The entry itself may not: an initrd logs under a machine id and a
 * name of its own.
 */
export class BootLookup {
  readonly #reader: Pick<JournalReader, 'boots'>;
  readonly #seen = new Set<Bytes>();
  #listed = new Map<Bytes, { readonly boot: Boot; readonly host: readonly Boot[] }>();
  readonly #firstValues = new Map<string, Bytes>();
  #namesDiffer = false;
  #isDue = false;

  constructor(reader: Pick<JournalReader, 'boots'>) {
    this.#reader = reader;
  }

  /** Call it before the entries are printed. */
  async prepare(entries: EntryList): Promise<void> {
    this.#note(entries);
    // The list is costly on a cluster and in files, and one boot, or one machine id and name, needs none.
    if (!this.#isDue || this.#seen.size < 2 || !this.#namesDiffer) return;
    this.#isDue = false;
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

  #note(entries: EntryList): void {
    if (entries instanceof FrameRun && !this.#mayHoldNewBoot(entries.frame.fields)) return;
    let frame: Frame | undefined;
    let mayHoldNewBoot = false;
    for (const entry of entries) {
      if (!isFrameEntry(entry)) {
        if (this.#mayHoldNewBoot(entry.fields)) this.#noteBoot(fieldValue(entry.fields, '_BOOT_ID'), entry);
        continue;
      }
      if (entry.frame !== frame) mayHoldNewBoot = this.#mayHoldNewBoot((frame = entry.frame).fields);
      if (mayHoldNewBoot) this.#noteBoot(valueAt(entry.frame, entry.index, '_BOOT_ID'), entry);
    }
  }

  /** It also notes the hosts that the fields name. A slot may hold any value. */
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

  #noteBoot(bootId: Bytes | undefined, { monotonicUs }: Entry): void {
    if (bootId === undefined || this.#seen.has(bootId)) return;
    if (this.#seen.size >= maxBoots) this.#seen.clear();
    this.#seen.add(detachBytes(bootId));
    this.#isDue ||= monotonicUs < maxInitrdUs && !this.#listed.has(bootId);
  }
}
