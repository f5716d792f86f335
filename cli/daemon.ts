import { join } from 'node:path';
import { type Address, formatAddress } from '../lib/os/address.ts';
import type { Home } from '../lib/os/home.ts';
import type { Metric } from '../lib/os/metrics.ts';
import type { Phase } from '../lib/os/monitor.ts';
import { type Arguments, type OptionSpec, optionValue, optionValues } from '../lib/os/options.ts';
import { type DaemonName, Settings, type SettingSpec } from '../lib/os/settings.ts';

const defaultHttpPort = 7515;

const httpSetting: SettingSpec = {
  name: 'http',
  value: 'ADDR',
  help: 'Serve /healthz, /readyz and /metrics here, without TLS (default: nowhere)',
};

/** What every daemon takes beside its own settings. */
export const daemonOptions: readonly OptionSpec[] = [
  httpSetting,
  { name: 'config', value: 'FILE', help: 'The settings file (default waxlog.toml in WAXLOG_HOME)' },
];

export const settingsNote = 'Each option may also come from WAXLOG_<OPTION>, or else from the settings file.';

export function readSettings(
  daemon: DaemonName,
  specs: readonly SettingSpec[],
  parsed: Arguments,
  home: Home,
): Settings {
  const chosenPath = optionValue(parsed, 'config') ?? (process.env.WAXLOG_CONFIG || undefined);
  return new Settings(daemon, [...specs, httpSetting], {
    flagValues: (name) => optionValues(parsed, name),
    filePath: chosenPath ?? join(home.root, 'waxlog.toml'),
    isFileRequired: chosenPath !== undefined,
  });
}

interface Daemon {
  readonly running?: Promise<unknown>;
  metrics(): Metric[];
  stop(): Promise<void>;
}

/** Runs until SIGTERM or SIGINT, then stops what `start` has added to the list, last first. */
export async function runDaemons(
  settings: readonly Settings[],
  start: (started: Daemon[]) => Promise<void>,
): Promise<never> {
  // npm passes a signal on to a child that the terminal has already signalled, so a repeat must be harmless.
  const signalled = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  // A daemon must keep running when its stdout or stderr is closed.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const { notifyServiceManager } = await import('../lib/os/notify.ts');
  const started: Daemon[] = [];
  let phase: Phase = 'starting';
  // First, so that a liveness probe is answered while a large store opens.
  for (const address of httpAddresses(settings)) {
    const { serveMonitor } = await import('../lib/os/monitor.ts');
    await serveMonitor(address, { phase: () => phase, metrics: () => started.flatMap((daemon) => daemon.metrics()) });
  }
  try {
    await start(started);
    phase = 'ready';
    notifyServiceManager('READY=1');
    await Promise.race([signalled, ...started.flatMap(({ running }) => running ?? [])]);
    notifyServiceManager('STOPPING=1');
  } finally {
    phase = 'stopping';
    for (const daemon of started.toReversed()) await daemon.stop();
  }
  // A connection attempt that gRPC has not given up must not keep a stopped daemon alive.
  process.exit(0);
}

/** `up` has the collector's settings and the agent's, which may name the same address. */
function httpAddresses(settings: readonly Settings[]): Iterable<Address> {
  const addresses = settings.flatMap((table) => table.address(httpSetting.name, defaultHttpPort) ?? []);
  return new Map(addresses.map((address) => [formatAddress(address), address])).values();
}
