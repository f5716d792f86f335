import { type Bytes, detachBytes, emptyBytes } from '../../../lib/base/bytes.ts';
import type { Palette } from './colours.ts';
import type { FieldLookup, Layout, Write } from './format.ts';
import type { OutputBuffer } from './output-buffer.ts';
import { escapeBytes } from './printable.ts';

/** Senders choose their host names and boot ids, and a follower may run for months. */
const maxKnown = 100_000;

const bootNames = ['_HOSTNAME', '_MACHINE_ID', '_BOOT_ID'];

/** The other boots of a boot's host. Undefined if the journal's list of boots has not been fetched. */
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
interface HostBoot {
  readonly host: Host;
  readonly boot: Boot | undefined;
}

/** Writes a `-- Boot ID --` line where a host's boot id changes, but not where the output switches between hosts. */
export class BootSeparators {
  readonly #palette: Palette;
  readonly #otherBoots: OtherBoots | undefined;
  readonly #hosts = new Map<string, Host>();
  readonly #boots = new Map<Bytes, Boot>();

  constructor(palette: Palette, otherBoots?: OtherBoots) {
    this.#palette = palette;
    this.#otherBoots = otherBoots;
  }

  /** Gives a writer that puts a separator, where one is due, before what `write` writes. */
  prependTo(write: Write, layout: Layout): Write {
    const bootOf = layout.derive(bootNames, (entry) => this.#bootOf(layout.lookup(entry)));
    return (entry, output) => {
      const { host, boot } = bootOf(entry);
      if (boot !== undefined && (boot !== host.boot || !boot.isCurrent)) this.#change(host, boot, output);
      write(entry, output);
    };
  }

  #bootOf(valueOf: FieldLookup): HostBoot {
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
    // A current boot already had its separator, under another host name: a container's, or the initrd's.
    const needsSeparator =
      ended.length > 0 || (!others && !boot.isCurrent && previous !== undefined && previous !== boot);
    for (const other of ended) other!.isCurrent = false;
    boot.isCurrent = true;
    if (needsSeparator) output.text(`${this.#palette.bold}-- Boot ${escapeBytes(boot.id)} --${this.#palette.normal}\n`);
  }
}
