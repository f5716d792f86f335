import { hostname } from 'node:os';
import { messageOf } from '../lib/base/error.ts';
import { type Address, formatAddress, localAddress } from '../lib/os/address.ts';
import { type Disk, realDisk } from '../lib/os/disk.ts';
import type { Home } from '../lib/os/home.ts';
import type { Metric } from '../lib/os/metrics.ts';
import { report, Trouble } from '../lib/os/report.ts';
import { defaultOperatorName } from '../lib/rpc/enrolment.ts';
import type { Identity } from '../lib/rpc/identity.ts';
import type { Role } from '../lib/rpc/token.ts';
import { formatVerificationKey } from '../lib/seal/seal.ts';
import { findHoles } from '../lib/store/holes.ts';
import { installAuthority, requireSharedAuthority } from './access/authority-file.ts';
import { ClockHistory } from './access/clock-history.ts';
import { Members } from './access/members.ts';
import { openOwnAuthority } from './access/own-authority.ts';
import { OwnLogins } from './access/own-login.ts';
import { Registry } from './access/registry.ts';
import { Revocations } from './access/revocations.ts';
import { AuditLog } from './audit-log.ts';
import { openCluster } from './cluster/open.ts';
import { fitServerLimits } from './descriptors.ts';
import { Fleet } from './fleet/fleet.ts';
import type { Journal } from './journal.ts';
import { startMaintenance } from './maintenance.ts';
import { collectorMetrics } from './metrics.ts';
import { noteRepairs } from './repair/note.ts';
import { SealSchedule } from './seal/schedule.ts';
import { Sealer } from './seal/sealer.ts';
import { accessRoutes } from './services/access.ts';
import { fleetRoutes } from './services/fleet.ts';
import { healthRoutes } from './services/health.ts';
import { ingestRoutes } from './services/ingest.ts';
import { queryRoutes } from './services/query.ts';
import { recordRoutes } from './services/records.ts';
import { reflectionRoutes } from './services/reflection.ts';
import { sealRoutes } from './services/seal.ts';
import { serve } from './services/server.ts';
import { upkeepRoutes } from './services/upkeep.ts';
import type { CollectorOptions } from './settings.ts';
import { HistoryWarnings } from './store/history-warnings.ts';
import { noteHoles } from './store/hole-entries.ts';
import { LevelJournal } from './store/level-journal.ts';
import { openStore } from './store/open.ts';
import { Packer } from './store/packer.ts';
import { Retention } from './store/retention.ts';
import type { ReadSearch } from './web/backend.ts';
import { healthOf } from './web/health.ts';
import { Web } from './web/web.ts';

export interface Collector {
  readonly address: Address;
  readonly web: Pick<Web, 'createLink'>;
  /** Enrols a local directory as a member, without a token. */
  admit(folder: string, role: Role, name: string): Promise<Identity>;
  metrics(): Metric[];
  stop(): Promise<void>;
}

/** Resolves once it serves, with its own WAXLOG_HOME logged in as admin. */
export async function startCollector(
  home: Home,
  options: CollectorOptions,
  readSearch: ReadSearch,
  disk: Disk = realDisk,
): Promise<Collector> {
  if (options.authorityFile !== undefined) await installAuthority(disk, home.keys, options.authorityFile);
  if (options.cluster) requireSharedAuthority(home.keys);
  const { store, keyFile, isNew } = await openStore(disk, home);
  const registry = await Registry.open(store, await Revocations.open(store, disk, home.keys));
  const authority = await openOwnAuthority(disk, home, store, registry).catch(async (error: unknown) => {
    await store.close();
    throw error;
  });
  const clock = await ClockHistory.open(store, isNew);
  const members = new Members(registry, authority, clock);
  const fleet = await Fleet.open(store, members, (fields) => journal.note(fields));
  registry.onRevoked.push((names) => names.forEach((name) => fleet.forget(name)));
  const buffer = new LevelJournal(store, { sharesStreams: options.cluster !== undefined });
  const sealer = new Sealer(store, keyFile);
  const ownAlarms = (): string[] =>
    [store, schedule, retention].flatMap(({ trouble }) => trouble.current ?? []).concat(store.damage.alarm ?? []);
  const history = new HistoryWarnings(store);
  const cluster = await openCluster(options.cluster, {
    store,
    sealer,
    authority,
    registry,
    fleet,
    buffer,
    bounds: options.retention,
    alarms: ownAlarms,
  });
  const journal: Journal = cluster?.journal ?? buffer;
  const auditLog = new AuditLog((fields) => journal.note(fields));
  const schedule = new SealSchedule(store, sealer, journal);
  const packer = new Packer(store);
  const retention: Retention = cluster?.retention ?? new Retention(store, sealer, options.retention);
  const overload = new Trouble();
  const alarms = (): string[] => [
    ...ownAlarms(),
    ...(cluster?.alarms ?? []),
    ...(overload.current ? [overload.current] : []),
  ];
  const ingest = { writers: 0, refusedFrames: 0, onBatch: fleet.wrote.bind(fleet) };
  const names = ['localhost', '127.0.0.1', '::1', hostname(), options.listen.host, ...options.tlsNames];
  const web = new Web(options.web, {
    journal,
    readSearch,
    isGood: (member) => !members.refusalOf(member),
    agents: () => fleet.agents(),
    health: async () => ({
      ...healthOf(store, sealer, alarms(), cluster?.view.snapshot),
      warnings: await history.list(),
    }),
    issueCertificate: (host) => authority.issueServer([...names, host]).then((own) => own.keyPem + own.chainPem),
  });
  const routes = [
    ...web.routes(),
    ...accessRoutes(members, store, auditLog),
    ...fleetRoutes(fleet, members),
    ...ingestRoutes(journal, sealer, ingest),
    ...queryRoutes(journal),
    ...sealRoutes(store, sealer, cluster),
    ...recordRoutes(store, sealer, cluster),
    ...upkeepRoutes({ store, sealer, packer, retention, alarms, history, cluster }),
  ];
  routes.push(...healthRoutes(routes, () => store.trouble.current === undefined));
  routes.push(...reflectionRoutes(routes));

  await cluster?.join();
  await noteHoles(await findHoles(store.database, store.state), journal.appender());
  await noteRepairs(store.folder, journal);
  const stopMaintenance = await startMaintenance({ store, schedule, packer, retention, fleet });
  cluster?.start();
  clock.start();
  const stopStore = async (): Promise<void> => {
    await Promise.all([web.stop(), stopMaintenance(), auditLog.stop(), buffer.stop(), cluster?.pause()]);
    await clock.stop();
    await fleet.save().catch((error) => report(`the last contacts are not saved: ${messageOf(error)}`));
    await sealer.seal([{ case: 'stop', value: {} }]).catch((error) => report(`no last seal: ${messageOf(error)}`));
    await cluster?.close();
    await store.close();
  };
  const serverIdentity = await authority.issueServer(names);
  const server = await serve(
    routes,
    options.listen,
    { ...serverIdentity, authorityPem: authority.certificatePem },
    { refusalOf: (member) => members.refusalOf(member), onCall: fleet.called.bind(fleet), auditLog },
    fitServerLimits({ hasCluster: cluster !== undefined, hasAgent: options.hasAgent ?? false }),
    overload,
  ).catch(async (error: unknown) => {
    await stopStore();
    throw error;
  });

  registry.onRevoked.push(() => server.disconnectRevoked());

  await web.start().catch(async (error: unknown) => {
    await server.stop().then(stopStore);
    throw error;
  });

  const logins = new OwnLogins({
    authority,
    registry,
    members,
    address: formatAddress(localAddress(server.address)),
    isNewJournal: isNew,
    verificationKey: () => formatVerificationKey(store.state.chain.chainHash),
  });
  await logins.admit(home.client, 'admin', defaultOperatorName());
  report(`collector listening on ${formatAddress(server.address)}`);
  return {
    address: server.address,
    web,
    admit: (folder, role, name) => logins.admit(folder, role, name),
    metrics: () => collectorMetrics({ store, sealer, authority, ingest, alarms, fleet, auditLog, cluster }),
    stop: () =>
      server
        .stop()
        .then(() => logins.stop())
        .then(stopStore),
  };
}
