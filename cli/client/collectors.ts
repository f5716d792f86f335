import { Collectors } from '../../lib/rpc/collectors.ts';
import type { Identity } from '../../lib/rpc/identity.ts';

let chosen: Collectors | undefined;

/** All the calls of one command share it, so that they go to one collector while that works. */
export function collectorsOf({ collectorAddresses }: Identity): Collectors {
  if (chosen?.addresses.join() !== collectorAddresses.join()) chosen = new Collectors(collectorAddresses);
  return chosen;
}
