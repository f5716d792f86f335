import { hostname } from 'node:os';
import { type Address, formatAddress, localAddress } from '../platform/address.ts';
import { type Disk, realDisk } from '../platform/disk.ts';
import { defaultOperatorName } from '../platform/enrolment.ts';
import type { Home } from '../platform/home.ts';
import { ensureKey, type Identity, loadIdentity, newKeyPem, publicKeyOf, saveIdentity } from '../platform/identity.ts';
import type { Metric } from '../platform/metrics.ts';
import { report } from '../platform/report.ts';
import { messageOf } from '../proto/error.ts';
import { formatVerificationKey } from '../proto/seal/seal.ts';
import type { Role } from '../proto/token.ts';
import { installAuthority } from './access/authority-file.ts';
import { openAuthority } from './access/authority.ts';
import { Members } from './access/members.ts';
import { keepLoginCurrent } from './access/own-login.ts';
import { Register } from './access/register.ts';
import { Revocations } from './access/revocations.ts';
import { startChores } from './chores.ts';
import { openCluster, requireSharedAuthority } from './cluster/open.ts';
import { Fleet } from './fleet/fleet.ts';
import type { Journal } from './journal.ts';
import { collectorMetrics } from './metrics.ts';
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
import { noteHoles } from './store/heads.ts';
import { LevelJournal } from './store/level-journal.ts';
import { openStore } from './store/open.ts';
import { Packer } from './store/packer.ts';
import { Retention } from './store/retention.ts';
import { Trail } from './trail.ts';
import { healthOf } from './web/health.ts';
import { type ReadSearch, Web } from './web/web.ts';

export interface Collector {
  readonly address: Address;
  readonly web: Pick<Web, 'createLink'>;
  /** Gives a folder of this machine an identity, with no token. */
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
  const authority = await openAuthority(disk, home.keys);
  const register = await Register.open(store, await Revocations.open(store, disk, home.keys));
  const members = new Members(register, authority);
  const fleet = await Fleet.open(store, members, (fields) => journal.note(fields));
  register.onShutOut.push((names) => names.forEach((name) => fleet.forget(name)));
  const buffer = new LevelJournal(store, { sharesStreams: options.cluster !== undefined });
  const sealer = new Sealer(store, keyFile);
  const ownAlarms = (): string[] => [store, schedule, retention].flatMap(({ trouble }) => trouble.current ?? []);
  const cluster = await openCluster(options.cluster, {
    store,
    sealer,
    authority,
    register,
    fleet,
    buffer,
    bounds: options.retention,
    alarms: ownAlarms,
  });
  const journal: Journal = cluster?.journal ?? buffer;
  const trail = new Trail((fields) => journal.note(fields));
  const schedule = new SealSchedule(store, sealer, journal);
  const packer = new Packer(store);
  const retention: Retention = cluster?.retention ?? new Retention(store, sealer, options.retention);
  const alarms = (): string[] => [...ownAlarms(), ...(cluster?.alarms ?? [])];
  const ingest = { writers: 0, refusedFrames: 0, onBatch: fleet.wrote.bind(fleet) };
  const names = ['localhost', '127.0.0.1', '::1', hostname(), options.listen.host, ...options.tlsNames];
  const web = new Web(options.web, {
    journal,
    readSearch,
    isGood: (member) => !members.objection(member),
    agents: () => fleet.agents(),
    health: () => healthOf(store, sealer, alarms(), cluster?.ledger.snapshot),
    issueCertificate: (host) => authority.issueServer([...names, host]).then((own) => own.keyPem + own.chainPem),
  });
  const routes = [
    ...web.routes(),
    ...accessRoutes(members, store, trail),
    ...fleetRoutes(fleet, members),
    ...ingestRoutes(journal, sealer, ingest),
    ...queryRoutes(journal),
    ...sealRoutes(store, sealer, cluster),
    ...recordRoutes(store, sealer, cluster),
    ...upkeepRoutes({ store, sealer, packer, retention, alarms, cluster }),
  ];
  routes.push(...healthRoutes(routes, () => store.trouble.current === undefined));
  routes.push(...reflectionRoutes(routes));

  await cluster?.join();
  await noteHoles(store.state.heads, store.state.entryCount, journal.appender());
  const stopChores = await startChores({ store, schedule, packer, retention, fleet });
  cluster?.start();
  const stopStore = async (): Promise<void> => {
    await Promise.all([web.stop(), stopChores(), trail.stop(), buffer.stop(), cluster?.pause()]);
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
    { objection: (member) => members.objection(member), onCall: fleet.called.bind(fleet), trail },
  ).catch(async (error: unknown) => {
    await stopStore();
    throw error;
  });

  register.onShutOut.push(() => server.expel());

  await web.start().catch(async (error: unknown) => {
    await server.stop().then(stopStore);
    throw error;
  });

  const admit = async (folder: string, role: Role, name: string): Promise<Identity> => {
    const known = loadIdentity(folder);
    const oldKeyPem = await ensureKey(folder);
    // Whoever can start the collector holds its authority, so its own logins come back after being revoked.
    const keyPem = register.revocations.has(publicKeyOf(oldKeyPem)) ? newKeyPem() : oldKeyPem;
    if (keyPem !== oldKeyPem) await saveIdentity(folder, { keyPem });
    const { certificatePem } = await members.admit(name, role, publicKeyOf(keyPem));
    // A key once pinned stays, so that a store swapped under this home fails verification.
    const isPinned = known?.authorityPem === authority.certificatePem.trim() && !isNew;
    const verificationKey = isPinned ? known.verificationKey : formatVerificationKey(store.state.chain.chainHash);
    const collectorAddresses = [formatAddress(localAddress(server.address))];
    const identity = {
      keyPem,
      authorityPem: authority.certificatePem,
      verificationKey,
      collectorAddresses,
      certificatePem,
    };
    await saveIdentity(folder, identity);
    return identity;
  };
  await admit(home.client, 'admin', defaultOperatorName());
  const stopRenewing = keepLoginCurrent(home.client, authority);
  report(`collector listening on ${formatAddress(server.address)}`);
  return {
    address: server.address,
    web,
    admit,
    metrics: () => collectorMetrics({ store, sealer, authority, ingest, alarms, fleet, trail, cluster }),
    stop: () => server.stop().then(stopRenewing).then(stopStore),
  };
}
