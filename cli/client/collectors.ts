import { Collectors } from '../../lib/rpc/collectors.ts';
import type { Identity } from '../../lib/rpc/identity.ts';

let chosen: Collectors | undefined;

/** All calls of a command share one `Collectors`, so that they stay with one collector until it fails. */
export function collectorsOf({ collectorAddresses }: Identity): Collectors {
  if (chosen?.addresses.join() !== collectorAddresses.join()) chosen = new Collectors(collectorAddresses);
  return chosen;
}
