import { join } from 'node:path';
import { WaxlogError } from '../lib/base/error.ts';
import { raceAbort } from '../lib/base/waiting.ts';
import { type Disk, ensureFolder, realDisk } from '../lib/os/disk.ts';
import type { Home } from '../lib/os/home.ts';
import { tryLock } from '../lib/os/lock.ts';
import type { Metric } from '../lib/os/metrics.ts';
import { report } from '../lib/os/report.ts';
import { type Health, reportHealth } from './health-report.ts';
import type { Input } from './input.ts';
import { SpoolIntake } from './intake.ts';
import type { AgentStatus } from './local/protocol.ts';
import { serveLocal } from './local/server.ts';
import { serveSystemSocket } from './local/system-socket.ts';
import { Membership } from './membership.ts';
import { agentMetrics } from './metrics.ts';
import type { AgentOptions } from './settings.ts';
import { LossFile } from './spool/loss-file.ts';
import { SpoolReader } from './spool/reader.ts';
import { Spool } from './spool/spool.ts';
import { Uplink } from './uplink.ts';
import { Witness } from './witness/witness.ts';

/** How long a stop waits for the spool's disk, and then for the collector to take the backlog. */
const stopSyncMs = 5000;
const stopDeliveryMs = 2000;

export interface Agent {
  /** Rejects if the agent cannot go on. */
  readonly running: Promise<unknown>;
  metrics(): Metric[];
  stop(): Promise<void>;
}

/** Resolves once it accepts entries, whether or not the collector answers. */
export async function startAgent(home: Home, options: AgentOptions, disk: Disk = realDisk): Promise<Agent> {
  await ensureFolder(disk, home.agent);
  const unlock = tryLock(join(home.agent, 'lock'));
  if (!unlock) throw new WaxlogError('failed', `another agent uses ${home.agent}; stop it, or set another WAXLOG_HOME`);
  const membership = await Membership.open(home.agent, options);
  const spool = await Spool.open(disk, join(home.agent, 'spool'), options.spoolBytes, options.dropsOldest);
  const intake = new SpoolIntake(spool, await LossFile.open(disk, join(home.agent, 'losses1'), spool.positions));
  const reader = new SpoolReader(spool);
  const witness = await Witness.open(disk, home.agent, intake);
  const uplink = new Uplink(membership, reader, witness, disk, home.agent);
  const stopping = new AbortController();
  const { signal } = stopping;
  const health = (): Health => ({
    connection: uplink.connection,
    backlogBytes: spool.backlogBytes,
    spoolLimitBytes: spool.maxBytes,
    losses: intake.totals.losses + spool.totals.losses + uplink.refusedFrames,
    lostEntries: intake.totals.lostEntries + spool.totals.lostEntries,
    alarm: witness.alarms[0],
  });
  const loops = [
    intake.run(signal),
    uplink.run(signal),
    membership.run(signal),
    witness.run(signal),
    reportHealth(health, signal),
  ];
  const running = Promise.all(loops);
  running.catch(() => undefined);

  const status = (): AgentStatus => ({
    name: membership.name,
    collector: uplink.connection?.address ?? membership.collectors.addresses.join(', '),
    connected: uplink.isConnected,
    backlogBytes: spool.backlogBytes,
    problems: [
      ...(spool.isFull
        ? ['the spool is full; reach the collector, or raise --spool-size']
        : (intake.shares?.problems ?? [])),
      ...(witness.previousChainProblem ? [witness.previousChainProblem] : []),
      ...[intake, spool, reader, witness, uplink, membership].flatMap(({ trouble }) => trouble.current ?? []),
      ...inputs.flatMap(({ problems }) => problems ?? []),
    ],
    alarms: witness.alarms,
  });
  const syncOnce = (gone: AbortSignal): Promise<void> => intake.synced().then(() => uplink.sync(gone));
  const sync = async (gone: AbortSignal): Promise<void> => {
    await syncOnce(gone);
    // The gap entry for a full share waits until the backlog is delivered.
    if (intake.hasLosses) await syncOnce(gone);
  };

  const inputs: Input[] = [];
  const stop = async (): Promise<void> => {
    const stopInputs = Promise.all(inputs.map((input) => input.stop())).then(() => intake.finish());
    await raceAbort(stopInputs, AbortSignal.timeout(stopSyncMs)).catch(() =>
      report('the last entries are not in the spool'),
    );
    if (uplink.isConnected) await reader.delivered(AbortSignal.timeout(stopDeliveryMs));
    stopping.abort();
    await Promise.allSettled(loops);
    await spool.close();
    unlock();
  };
  try {
    for (const start of options.inputs) inputs.push(await start(intake));
    inputs.push(await serveLocal(home.agentSocket, 0o600, { intake, status, sync }));
    if (options.systemSocket) inputs.push(await serveSystemSocket(options.systemSocket, { intake, status, sync }));
  } catch (error) {
    await stop();
    throw error;
  }
  report(`agent accepts entries at ${home.agentSocket}`);
  return { running, metrics: () => agentMetrics({ intake, spool, reader, uplink, membership }, status()), stop };
}
