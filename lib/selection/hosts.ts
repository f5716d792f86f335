import type { Bytes } from '../base/bytes.ts';
import type { Boot } from '../query/query.ts';

/** Each host's boots, oldest first. A host is its machine id, or its name if it has none. */
export function groupByHost(boots: readonly Boot[]): Boot[][] {
  const hosts = new Map<Bytes, Boot[]>();
  const successors = new Map<Bytes, Set<Bytes>>();
  for (const boot of boots.filter(({ bootId }) => bootId !== '')) {
    const key = boot.machineId || boot.hostname;
    if (!hosts.get(key)?.push(boot)) hosts.set(key, [boot]);
    const { firstMachineId } = boot;
    if (firstMachineId) successors.set(firstMachineId, (successors.get(firstMachineId) ?? new Set<Bytes>()).add(key));
  }
  // A boot that never left the initrd has only the initrd's machine id, so it is joined to the host that follows that
  // id. Not if several hosts follow it (they share an image), nor if boots overlap (one machine is a clone).
  for (const [earlierId, [key, ...otherKeys]] of successors) {
    const earlier = hosts.get(earlierId);
    const later = hosts.get(key!);
    if (!earlier || !later || otherKeys.length > 0) continue;
    const joined = [...earlier, ...later].sort((left, right) => left.firstUs - right.firstUs);
    if (joined.some((boot, at) => at > 0 && overlap(joined[at - 1]!, boot))) continue;
    hosts.set(key!, joined);
    hosts.delete(earlierId);
  }
  return [...hosts.values()];
}

export function overlap(left: Boot, right: Boot): boolean {
  return left.firstUs < right.lastUs && right.firstUs < left.lastUs;
}

export function hostnamesOf({ hostname, otherHostnames = [] }: Boot): Bytes[] {
  return [hostname, ...otherHostnames];
}
