import { type Bytes, detachBytes } from '../../../proto/bytes.ts';
import type { StoredEntry } from '../../../proto/entry.ts';
import { escapeControls } from '../../../proto/error.ts';
import type { Palette } from './colours.ts';
import { type Layout, valueAt } from './format.ts';
import type { OutputBuffer } from './output-buffer.ts';

/** Senders choose their host names, and a follower may run for months. */
const maxHosts = 100_000;

const bootNames = ['_HOSTNAME', '_MACHINE_ID', '_BOOT_ID'];

interface Host {
  bootId: Bytes | undefined;
}

/** A host in one of its boots. */
export interface HostBoot {
  readonly host: Host;
  readonly bootId: Bytes | undefined;
}

/** A `-- Boot ID --` line where a host's boot id changes, and not wherever two hosts take turns. */
export class BootSeparators {
  readonly #palette: Palette;
  readonly #hosts = new Map<string, Host>();
  #announced: Bytes | undefined;

  constructor(palette: Palette) {
    this.#palette = palette;
  }

  /** Undefined if the template's entries may differ in it. */
  sharedBoot(layout: Layout): HostBoot | undefined {
    return layout.shares(bootNames) ? this.#bootOf((name) => layout.sharedValue(name)) : undefined;
  }

  bootOf(layout: Layout, entry: StoredEntry): HostBoot {
    return this.#bootOf((name) => valueAt(entry, layout.last(name)));
  }

  /** Call it before each entry, or before neighbours that have the same boot. */
  write({ host, bootId }: HostBoot, output: OutputBuffer): void {
    if (bootId !== host.bootId && bootId !== undefined) this.#change(host, bootId, output);
  }

  #bootOf(valueOf: (name: string) => Bytes | undefined): HostBoot {
    const key = `${valueOf('_HOSTNAME') ?? ''},${valueOf('_MACHINE_ID') ?? ''}` as Bytes;
    if (this.#hosts.size >= maxHosts) this.#hosts.clear();
    if (!this.#hosts.has(key)) this.#hosts.set(detachBytes(key), { bootId: undefined });
    return { host: this.#hosts.get(key)!, bootId: valueOf('_BOOT_ID') };
  }

  #change(host: Host, bootId: Bytes, output: OutputBuffer): void {
    // One machine may log under several names: its containers', or localhost early in a boot.
    const isNews = host.bootId !== undefined && bootId !== this.#announced;
    host.bootId = detachBytes(bootId);
    if (!isNews) return;
    this.#announced = host.bootId;
    output.text(`${this.#palette.bold}-- Boot ${escapeControls(bootId)} --${this.#palette.normal}\n`);
  }
}
