import { authorityPathIn, installAuthority } from '../../collector/access/authority-file.ts';
import { clickhouseSetting, readClickHouseAddress } from '../../collector/cluster/clickhouse/address.ts';
import { isIdentifier } from '../../collector/cluster/clickhouse/sql.ts';
import { authoritySetting, collectorSettings } from '../../collector/settings.ts';
import { toHex } from '../../lib/base/bytes.ts';
import { escapeControls, quote, WaxlogError } from '../../lib/base/error.ts';
import { formatTime } from '../../lib/base/units.ts';
import { ensureFolder, realDisk } from '../../lib/os/disk.ts';
import { findHome } from '../../lib/os/home.ts';
import { type Arguments, hasOption, optionValue, refuseOperands, usageError } from '../../lib/os/options.ts';
import { type CollectorInfo, CollectorState, QueryService } from '../../proto/gen/waxlog/v1/query_pb.ts';
import { UpkeepService } from '../../proto/gen/waxlog/v1/upkeep_pb.ts';
import { longCallOptions, withCollector } from '../client/session.ts';
import { type Command, runAction } from '../command.ts';
import { readSettings } from '../daemon.ts';
import { type Listing, outputOption, printListing, readOutputMode } from '../listing.ts';

const actions = new Map([
  ['init', { run: init, options: ['clickhouse', 'on-cluster', 'single-server', 'authority'] }],
  ['list', { run: list, options: ['output'] }],
  ['retire', { run: retire, options: [] }],
]);

export const command: Command = {
  usage: 'init --clickhouse URL --on-cluster NAME | list [-o json] | retire JOURNAL',
  description:
    'Create the tables for several collectors in ClickHouse, list the collectors, or retire one that is gone.',
  options: [
    clickhouseSetting,
    { name: 'on-cluster', value: 'NAME', help: "The cluster in ClickHouse's remote_servers" },
    { name: 'single-server', help: 'Instead, plain tables on one server, without replicas' },
    authoritySetting,
    outputOption,
  ],
  examples: [
    'waxlog cluster init --clickhouse http://clickhouse:8123 --on-cluster logs',
    'waxlog cluster list',
    'waxlog cluster retire 5f1c0e7a9b3d4c62a8e0f4d17b29c6e3',
  ],
  run: (parsed) => runAction(actions, parsed),
};

async function init(parsed: Arguments): Promise<void> {
  refuseOperands(parsed);
  const home = findHome();
  const settings = readSettings('collector', collectorSettings, parsed, home);
  const address = readClickHouseAddress(settings);
  const authorityFile = settings.text('authority');
  const clusterName = optionValue(parsed, 'on-cluster');
  if (!address) throw usageError('init needs --clickhouse');
  if (hasOption(parsed, 'single-server') === (clusterName !== undefined)) {
    throw usageError('give either --on-cluster or --single-server');
  }
  if (clusterName !== undefined && !isIdentifier(clusterName)) {
    throw usageError(`${quote(clusterName)} cannot name a cluster; use letters, digits, _ and -`);
  }
  if (authorityFile !== undefined) await installAuthority(realDisk, home.keys, authorityFile);
  await ensureFolder(realDisk, home.keys);
  const { initialise } = await import('../../collector/cluster/format.ts');
  const isNew = await initialise(address, home.keys, clusterName ?? '');
  console.log(`The tables in the database ${address.database} are ${isNew ? 'created' : 'complete'}.`);
  console.log(
    `Start each collector with --clickhouse, and on other homes with --authority and a copy of this secret file:`,
  );
  console.log(authorityPathIn(home.keys));
}

const stateOf = ({ state }: CollectorInfo): string => (CollectorState[state] ?? 'unknown').toLowerCase();

const listing: Listing<CollectorInfo> = {
  columns: {
    JOURNAL: ({ journalId }) => toHex(journalId),
    HOST: ({ name }) => name,
    STATE: stateOf,
    ENTRIES: ({ entryCount }) => String(entryCount),
    WAITING: ({ waitingCount }) => String(waitingCount),
    HEARD: ({ heardAtUs }) => formatTime(Number(heardAtUs)),
  },
  json: (collector) => ({
    journalId: toHex(collector.journalId),
    host: collector.name,
    state: stateOf(collector),
    entryCount: Number(collector.entryCount),
    waitingCount: Number(collector.waitingCount),
    heardAtUs: Number(collector.heardAtUs),
  }),
};

async function list(parsed: Arguments): Promise<void> {
  refuseOperands(parsed);
  const mode = readOutputMode(parsed);
  const { collectors, alarms } = await withCollector((connection) => connection.call(QueryService.method.describe, {}));
  if (collectors.length === 0) throw new WaxlogError('failed', alarms[0] ?? 'the collector is not one of a cluster');
  printListing(collectors, listing, mode);
  for (const alarm of alarms) console.error(`waxlog cluster: ${escapeControls(alarm)}`);
}

async function retire({ operands }: Arguments): Promise<void> {
  const [given = ''] = operands;
  if (operands.length !== 1 || !/^[0-9a-f]{12,32}$/.test(given)) {
    throw usageError("retire takes one journal's id, as 'waxlog cluster list' shows it, or its first 12 digits");
  }
  await withCollector(async (connection) => {
    const { collectors } = await connection.call(QueryService.method.describe, {});
    const found = collectors.find(({ journalId }) => toHex(journalId).startsWith(given));
    if (!found) throw new WaxlogError('unknown', `no collector has the journal ${given}; see 'waxlog cluster list'`);
    await connection.call(UpkeepService.method.retireCollector, { journalId: found.journalId }, longCallOptions);
    console.log(`The collector of journal ${toHex(found.journalId)} is retired.`);
  });
}
