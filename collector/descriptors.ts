import { descriptorLimit } from '../lib/os/descriptors.ts';
import { maxMonitorConnections } from '../lib/os/monitor.ts';
import { type ServerLimits, serverLimits } from './services/limits.ts';

// How the collector divides its limit of open files, so that connections never take what the store needs.

/**
 * Node's own 20, the listeners, the key files, and LevelDB's lock, logs, manifest and the table that it writes.
 * Tables that it reads cost none: it maps up to 1000 and closes each at once, and its cache holds 990.
 */
const ownDescriptors = 48;
/** Up to 20 threads scan for queries, and each has an event loop of four descriptors. */
const threadDescriptors = 80;
const clickHouseConnections = 64;
/** Even if the limit is too low to reserve everything, a few members are served. */
const minSockets = 32;
const minHandshakes = 16;

/** What else in this process needs file descriptors. */
export interface DescriptorUsers {
  readonly hasCluster: boolean;
  /** As under `waxlog up`. */
  readonly hasAgent: boolean;
}

/** A browser opens up to six. */
export function maxWebConnections(limit = descriptorLimit()): number {
  return Math.min(256, Math.max(6, Math.floor(limit / 16)));
}

export function fitServerLimits({ hasCluster, hasAgent }: DescriptorUsers, limit = descriptorLimit()): ServerLimits {
  const reserved = [
    ownDescriptors,
    threadDescriptors,
    // For the tables that the store's damage checks hold open.
    limit / 8,
    maxWebConnections(limit),
    maxMonitorConnections(limit),
    hasCluster ? clickHouseConnections : 0,
    hasAgent ? limit / 4 : 0,
  ];
  const sockets = Math.max(minSockets, Math.floor(reserved.reduce((left, count) => left - count, limit)));
  if (sockets >= serverLimits.sockets) return serverLimits;
  const handshakes = Math.max(minHandshakes, Math.floor(sockets / 16));
  const total = Math.min(serverLimits.connections.total, sockets - handshakes);
  const isBound = total < serverLimits.connections.total;
  const connections = { ...serverLimits.connections, total };
  return { ...serverLimits, sockets, connections, descriptorLimit: isBound ? limit : undefined };
}
