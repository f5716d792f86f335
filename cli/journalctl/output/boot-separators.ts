import { type Bytes, detachBytes, emptyBytes } from '../../../lib/base/bytes.ts';
import type { StoredEntry } from '../../../lib/formats/entry.ts';
import type { Palette } from './colours.ts';
import { type Layout, valueAt } from './format.ts';
import type { OutputBuffer } from './output-buffer.ts';
import { escapeBytes } from './printable.ts';

/** Senders choose their host names and boot ids, and a follower may run for months. */
const maxKnown = 100_000;

const bootNames = ['_HOSTNAME', '_MACHINE_ID', '_BOOT_ID'];

/** The other boots of a boot's host, where the journal's list of boots is at hand. */
export type OtherBoots = (bootId: Bytes, machineId: Bytes) => readonly Bytes[] | undefined;

interface Boot {
  readonly id: Bytes;
  /** The last entry that was shown of its host is of this boot. */
  isCurrent: boolean;
}

interface Host {
  readonly machineId: Bytes;
  boot: Boot | undefined;
}

/** A host, as an entry names it, in one of its boots. */
export interface HostBoot {
  readonly host: Host;
  readonly boot: Boot | undefined;
}

/** A `-- Boot ID --` line where a host's boot id changes, and not wherever two hosts take turns. */
export class BootSeparators {
  readonly #palette: Palette;
  readonly #otherBoots: OtherBoots | undefined;
  readonly #hosts = new Map<string, Host>();
  readonly #boots = new Map<Bytes, Boot>();

  constructor(palette: Palette, otherBoots?: OtherBoots) {
    this.#palette = palette;
    this.#otherBoots = otherBoots;
  }

  /** Undefined if the template's entries may differ in it. */
  sharedBoot(layout: Layout): HostBoot | undefined {
    return layout.shares(bootNames) ? this.#bootOf((name) => layout.sharedValue(name)) : undefined;
  }

  bootOf(layout: Layout, entry: StoredEntry): HostBoot {
    return this.#bootOf((name) => valueAt(entry, layout.last(name)));
  }

  /** Call it before each entry, or before neighbours that have the same boot. */
  write({ host, boot }: HostBoot, output: OutputBuffer): void {
    if (boot !== undefined && (boot !== host.boot || !boot.isCurrent)) this.#change(host, boot, output);
  }

  #bootOf(valueOf: (name: string) => Bytes | undefined): HostBoot {
    const machineId = valueOf('_MACHINE_ID') ?? emptyBytes;
    const key = `${valueOf('_HOSTNAME') ?? ''},${machineId}` as Bytes;
    const bootId = valueOf('_BOOT_ID');
    if (this.#hosts.size >= maxKnown || this.#boots.size >= maxKnown) {
      this.#hosts.clear();
      this.#boots.clear();
    }
    if (!this.#hosts.has(key))
      this.#hosts.set(detachBytes(key), { machineId: detachBytes(machineId), boot: undefined });
    if (bootId !== undefined && !this.#boots.has(bootId)) {
      const id = detachBytes(bootId);
      this.#boots.set(id, { id, isCurrent: false });
    }
    return { host: this.#hosts.get(key)!, boot: bootId === undefined ? undefined : this.#boots.get(bootId) };
  }

  #change(host: Host, boot: Boot, output: OutputBuffer): void {
    const previous = host.boot;
    host.boot = boot;
    const others = this.#otherBoots?.(boot.id, host.machineId)?.map((id) => this.#boots.get(id));
    const ended = (others ?? [previous]).filter((other) => other !== boot && other?.isCurrent);
    // A boot that is current has been announced under another of its names: a container's, or the initrd's.
    const isNews = ended.length > 0 || (!others && !boot.isCurrent && previous !== undefined && previous !== boot);
    for (const other of ended) other!.isCurrent = false;
    boot.isCurrent = true;
    if (isNews) output.text(`${this.#palette.bold}-- Boot ${escapeBytes(boot.id)} --${this.#palette.normal}\n`);
  }
}
