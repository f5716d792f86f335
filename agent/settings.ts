import { isAbsolute } from 'node:path';
import { quote } from '../lib/base/error.ts';
import { gibibyte, kibibyte } from '../lib/base/limits.ts';
import { formatAddress, parseCollectorAddresses } from '../lib/os/address.ts';
import { systemAgentSocket } from '../lib/os/home.ts';
import type { Settings, SettingSpec } from '../lib/os/settings.ts';
import { memberNameError, type JoinToken, parseToken } from '../lib/rpc/token.ts';
import type { StartInput } from './inputs/kind.ts';
import { inputKinds } from './inputs/registry.ts';

const defaultSpoolBytes = gibibyte;
const minSpoolBytes = 64 * kibibyte;

/** `waxlog up` has no use for these. */
export const joinSettings: readonly SettingSpec[] = [
  {
    name: 'collector',
    value: 'ADDR',
    repeatable: true,
    help: 'The collector to forward to, or each of a cluster; remembered once enrolled',
  },
  { name: 'token', value: 'TOKEN', help: "A join token from 'waxlog token create --role agent'; needed once" },
];

export const agentSettings: readonly SettingSpec[] = [
  { name: 'name', value: 'NAME', help: 'The name to enrol under, shown in _WAXLOG_AGENT (default: the host name)' },
  { name: 'spool-size', value: 'SIZE', help: 'How much compressed backlog to keep (default 1G)' },
  { name: 'spool-full', value: 'block|drop-oldest', help: 'What a full spool does (default block)' },
  {
    name: 'system-socket',
    value: 'PATH',
    help: `Serve every user's tee and logger here; they look at ${systemAgentSocket}`,
  },
  ...inputKinds.flatMap(({ settings }) => settings),
];

export interface AgentOptions {
  /** Empty for those that the agent remembers. */
  readonly collectorAddresses: readonly string[];
  readonly token?: JoinToken;
  readonly name?: string;
  readonly spoolBytes: number;
  readonly dropsOldest: boolean;
  readonly systemSocket?: string;
  readonly inputs: readonly StartInput[];
}

export function readAgentOptions(settings: Settings): AgentOptions {
  const addresses = settings.addresses('collector');
  const tokenText = settings.text('token');
  const token = tokenText === undefined ? undefined : parseToken(tokenText);
  const spoolBytes = settings.sizeBytes('spool-size') ?? defaultSpoolBytes;
  if (token && token.role !== 'agent') {
    throw settings.error('token', `is for the role ${token.role}; make one with 'waxlog token create --role agent'`);
  }
  if (spoolBytes < minSpoolBytes) throw settings.error('spool-size', 'must be at least 64K');
  const name = settings.text('name');
  const nameFault = name === undefined ? undefined : memberNameError(name);
  if (nameFault) throw settings.error('name', `is ${quote(name!)}, which cannot be a name: ${nameFault}`);
  return {
    collectorAddresses: parseCollectorAddresses(addresses.map(formatAddress)),
    token,
    name,
    spoolBytes,
    dropsOldest: settings.choice('spool-full', ['block', 'drop-oldest']) === 'drop-oldest',
    systemSocket: settings.parsed('system-socket', (path) => (isAbsolute(path) ? path : undefined), 'an absolute path'),
    inputs: inputKinds.flatMap((kind) => kind.configure(settings)),
  };
}
