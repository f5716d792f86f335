import { isIP } from 'node:net';
import { quote } from '../lib/base/error.ts';
import { type Address, defaultPort, parseAddress } from '../lib/os/address.ts';
import type { Settings, SettingSpec } from '../lib/os/settings.ts';
import { clickhouseSetting, readClickHouseAddress } from './cluster/clickhouse/address.ts';
import type { ClusterOptions } from './cluster/cluster.ts';
import type { RetentionBounds } from './store/retention.ts';
import { readWebOptions, type WebOptions, webSettings } from './web/settings.ts';

const defaultListen = `127.0.0.1:${defaultPort}`;
const maxDnsNameLength = 253;

export const authoritySetting: SettingSpec = {
  name: 'authority',
  value: 'FILE',
  help: "A copy of another collector's keys/authority.pem, to share its authority",
};

export const collectorSettings: readonly SettingSpec[] = [
  { name: 'listen', value: 'ADDR', help: `Where to serve (default ${defaultListen}; 0.0.0.0 for other machines)` },
  {
    name: 'tls-name',
    value: 'NAME',
    repeatable: true,
    help: 'Another name for the certificate, for stock gRPC clients',
  },
  { name: 'max-size', value: 'SIZE', help: 'Remove the oldest segments beyond this size (default: keep all)' },
  { name: 'max-age', value: 'SPAN', help: 'Remove segments older than this (default: keep all)' },
  ...webSettings,
  clickhouseSetting,
  authoritySetting,
];

export interface CollectorOptions {
  readonly listen: Address;
  readonly tlsNames: readonly string[];
  readonly retention: RetentionBounds;
  readonly web: WebOptions;
  readonly cluster?: ClusterOptions;
  readonly authorityFile?: string;
  /** An agent runs in the same process, and needs descriptors too. */
  readonly hasAgent?: boolean;
}

export function readCollectorOptions(settings: Settings): CollectorOptions {
  const retention = { maxBytes: settings.sizeBytes('max-size'), maxAgeUs: settings.spanUs('max-age') };
  // Elsewhere 0 often means no limit. Here it would remove everything.
  if (retention.maxBytes === 0) throw settings.error('max-size', 'is 0; leave it out to keep everything');
  if (retention.maxAgeUs === 0) throw settings.error('max-age', 'is 0; leave it out to keep everything');
  const tlsNames = settings.texts('tls-name');
  const oddName = tlsNames.find((name) => !isIP(name) && !/^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(name));
  if (oddName !== undefined) throw settings.error('tls-name', `is ${quote(oddName)}; give a DNS name or an IP address`);
  const longName = tlsNames.find((name) => name.length > maxDnsNameLength);
  if (longName)
    throw settings.error('tls-name', `has ${longName.length} characters; a DNS name has at most ${maxDnsNameLength}`);
  const cluster = readClickHouseAddress(settings);
  const authorityFile = settings.text('authority');
  // Such a collector would take the cluster's agents, and keep their entries to itself.
  if (authorityFile !== undefined && !cluster)
    throw settings.error('authority', 'is for a cluster; give --clickhouse too');
  return {
    listen: settings.address('listen') ?? parseAddress(defaultListen),
    tlsNames,
    retention,
    web: readWebOptions(settings),
    cluster,
    authorityFile,
  };
}
