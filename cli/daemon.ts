import { join } from 'node:path';
import type { Home } from '../platform/home.ts';
import { type DaemonName, Settings, type SettingSpec } from '../platform/settings.ts';
import { type Arguments, type OptionSpec, optionValue, optionValues } from './options.ts';

export const configOption: OptionSpec = {
  name: 'config',
  value: 'FILE',
  help: 'The settings file (default waxlog.toml in WAXLOG_HOME)',
};

export const settingsNote = 'Each option may also come from WAXLOG_<OPTION>, or else from the settings file.';

export function readSettings(
  daemon: DaemonName,
  specs: readonly SettingSpec[],
  parsed: Arguments,
  home: Home,
): Settings {
  const chosenPath = optionValue(parsed, configOption.name) ?? (process.env.WAXLOG_CONFIG || undefined);
  return new Settings(daemon, specs, {
    flagValues: (name) => optionValues(parsed, name),
    filePath: chosenPath ?? join(home.root, 'waxlog.toml'),
    isFileRequired: chosenPath !== undefined,
  });
}

interface Daemon {
  readonly running?: Promise<unknown>;
  stop(): Promise<void>;
}

/** Runs until SIGTERM or SIGINT, then stops what `start` has added to the list, last first. */
export async function runDaemons(start: (started: Daemon[]) => Promise<void>): Promise<never> {
  // npm passes a signal on to a child that the terminal has already signalled, so a repeat must be harmless.
  const signalled = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  // A daemon outlives whoever reads its messages.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const started: Daemon[] = [];
  try {
    await start(started);
    await Promise.race([signalled, ...started.flatMap(({ running }) => running ?? [])]);
  } finally {
    for (const daemon of started.toReversed()) await daemon.stop();
  }
  // A connection attempt that gRPC has not given up must not keep a stopped daemon alive.
  process.exit(0);
}
