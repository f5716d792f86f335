import { escapeControls } from '../../../proto/error.ts';
import { detachBytes, type Bytes } from '../../../proto/bytes.ts';
import { type Format, type FormatContext, valueAt } from './format.ts';

/** Senders choose their host names, and a follower may run for months. */
const maxHosts = 100_000;

const hostNames = ['_HOSTNAME', '_MACHINE_ID'];

/** Of neighbours that agree in these, only the first can need a separator. */
export const bootNames = [...hostNames, '_BOOT_ID'];

interface Host {
  bootId?: Bytes;
}

/** A `-- Boot ID --` line where a host's boot id changes, and not wherever two hosts take turns. */
export function bootSeparators({ palette }: FormatContext): Format {
  const hosts = new Map<string, Host>();
  let announced: Bytes | undefined;
  const findHost = (key: Bytes): Host => {
    if (hosts.size >= maxHosts) hosts.clear();
    if (!hosts.has(key)) hosts.set(detachBytes(key), {});
    return hosts.get(key)!;
  };
  return (layout) => {
    const bootAt = layout.last('_BOOT_ID');
    const places = hostNames.map((name) => layout.last(name));
    const hostOf = layout.derive(hostNames, (entry) =>
      findHost(places.map((at) => valueAt(entry, at)).join() as Bytes),
    );
    return (entry, output) => {
      const bootId = valueAt(entry, bootAt);
      const host = hostOf(entry);
      if (bootId === undefined || bootId === host.bootId) return;
      // One machine may log under several names: its containers', or localhost early in a boot.
      const isNews = host.bootId !== undefined && bootId !== announced;
      host.bootId = detachBytes(bootId);
      if (!isNews) return;
      announced = host.bootId;
      output.text(`${palette.bold}-- Boot ${escapeControls(bootId)} --${palette.normal}\n`);
    };
  };
}
