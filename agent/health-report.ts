import { hostname } from 'node:os';
import { toBigInts } from '../lib/base/numbers.ts';
import { version } from '../lib/base/version.ts';
import { pause } from '../lib/base/waiting.ts';
import { nowUs } from '../lib/os/clock.ts';
import { maxAlarmLength, reportIntervalMs } from '../lib/rpc/fleet.ts';
import type { Connection } from '../lib/rpc/grpc/connection.ts';
import { FleetService } from '../proto/gen/waxlog/v1/fleet_pb.ts';

/** How soon the collector hears of a new connection, a loss or an alarm. */
const checkIntervalMs = 1000;

export interface Health {
  /** Unset while the collector does not answer. */
  readonly connection?: Connection;
  readonly backlogBytes: number;
  readonly spoolLimitBytes: number;
  readonly losses: number;
  readonly lostEntries: number;
  readonly alarm?: string;
}

/** Tells the collector how this agent is, over the connection that carries its entries, until `signal` aborts. */
export async function reportHealth(healthNow: () => Health, signal: AbortSignal): Promise<void> {
  const startedAtUs = nowUs();
  let reported: Health | undefined;
  let reportedAtMs = -Infinity;
  for (; !signal.aborted; await pause(checkIntervalMs, signal)) {
    const health = healthNow();
    const hasChanged = (['connection', 'losses', 'alarm'] as const).some((key) => health[key] !== reported?.[key]);
    if (!health.connection || (!hasChanged && performance.now() - reportedAtMs < reportIntervalMs)) continue;
    reported = health;
    reportedAtMs = performance.now();
    const texts = { host: hostname(), version, alarm: health.alarm?.slice(0, maxAlarmLength) };
    const report = { ...toBigInts({ ...health, startedAtUs }), ...texts };
    // The uplink reports a collector that is away, and the next report makes up for this one.
    await health.connection.call(FleetService.method.report, { report }, { signal }).catch(() => undefined);
  }
}
