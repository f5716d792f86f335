import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { parse } from 'yaml';
import { createToken, queryJson, queryMessages, startCollector, startUp } from '../../../support/fleet.ts';
import { eventually, needing, scratchFolder, startWaxlog, waxlog } from '../../../support/processes.ts';
import { seededRandom } from '../../../support/random.ts';
import { mockApiServer } from './api-server.ts';
import { containerLog } from './kubelet.ts';

const noCluster = { KUBERNETES_SERVICE_HOST: undefined };

needing(test.serial, 'openssl')('namespaces, labels and the options of journalctl', async (t) => {
  const api = await mockApiServer(t, [{ uid: '1', labels: { app: 'web' } }]);
  const folder = scratchFolder();
  const log = (pod: string, container = 'app') =>
    containerLog(folder, pod, container).write(`stdout F ${pod}/${container}`);
  for (const pod of ['shop_web-a_1', 'shop_db-0_2', 'shop-eu_web-b_3', 'shop-test_web-c_4', 'other_web-d_5']) log(pod);
  log('shop_web-a_1', 'proxy');
  const { host, port, accountDirectory } = api.address;
  const up = await startUp({
    args: `--kubernetes ${folder} --k8s-node n1 --k8s-include shop* --k8s-exclude *-test`.split(' '),
    env: { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: `${port}`, WAXLOG_K8S_ACCOUNT: accountDirectory },
  });
  t.teardown(() => up.stop());
  const found = async (args: string) => (await queryMessages(up.home, ...args.split(' '))).sort();
  await eventually(async () => (await found('_HOSTNAME=n1')).length >= 4);
  t.deepEqual(await found('--pod web-* --container app'), ['shop-eu_web-b_3/app', 'shop_web-a_1/app']);
  t.deepEqual(await found('--k8s-namespace shop --pod db-0 --pod web-b'), ['shop_db-0_2/app']);
  t.deepEqual(await found('--k8s-namespace none,shop --pod web-b,db-0'), ['shop_db-0_2/app']);
  t.deepEqual(await found('--pod none-*'), []);

  const follower = startWaxlog(['journalctl', '-f', '-o', 'cat', '--pod', 'web-[ax]'], { home: up.home });
  t.teardown(() => follower.stop());
  await follower.waitFor(/web-a_1\/proxy/);
  for (const pod of ['shop_db-1_6', 'shop_web-x_7']) log(pod);
  await follower.waitFor(/web-x/);
  t.notRegex(follower.stdout(), /db-/);

  await eventually(() => api.queries.length >= 2);
  log('shop_web-a_1', 'late');
  await eventually(async () => (await found('_K8S_LABEL_APP=web -t late')).length > 0);
});

test.serial('a setting that needs --kubernetes is refused without it', async (t) => {
  const { stderr } = await waxlog(['agent', '--k8s-exclude', 'x'], { env: noCluster });
  t.regex(stderr, /--k8s-exclude has no use without --kubernetes/);
});

/** The DaemonSet's arguments and environment, with this machine's paths and addresses in place of a node's. */
function daemonSetAgent(node: string, collector: string, token: string) {
  const manifest = parse(readFileSync(new URL('../../../../deploy/kubernetes/agent.yaml', import.meta.url), 'utf8'));
  const [{ args, env }] = manifest.spec.template.spec.containers;
  const [folder, home] = [scratchFolder(), scratchFolder()];
  const local = { WAXLOG_HOME: home, WAXLOG_COLLECTOR: collector, WAXLOG_HTTP: '127.0.0.1:0' };
  const given = env.map(({ name, value, valueFrom }) => [
    name,
    local[name] ?? value ?? (valueFrom.fieldRef ? node : token),
  ]);
  const start = async () => {
    const localArgs = args.map((word: string) => word.replace('/var/log/pods', folder));
    const agent = startWaxlog(localArgs, { env: { ...Object.fromEntries(given), ...noCluster } });
    await agent.waitFor(/agent accepts entries/);
    return agent;
  };
  return { node, folder, start };
}

test.serial('three agents deliver each line of 100 rotating pods once through a rolling restart', async (t) => {
  const random = seededRandom(1);
  let collector = await startCollector();
  const nodes = [];
  for (const node of ['node-0', 'node-1', 'node-2']) {
    nodes.push(daemonSetAgent(node, collector.address, await createToken(collector, 'agent')));
  }
  // Enough files are kept that nothing ages out, however slowly the restarts go.
  const pods = Array.from({ length: 100 }, (_, at) => ({
    log: containerLog(nodes[at % 3].folder, `shop_pod-${at}_uid-${at}`, 'app', 99),
    name: `${nodes[at % 3].node} pod-${at}`,
    lineCount: 0,
  }));
  const agents = await Promise.all(nodes.map(({ start }) => start()));
  t.teardown(() => Promise.all([collector, ...agents].map((daemon) => daemon.stop())));

  const writeRound = () => {
    for (const pod of pods) {
      const numbers = Array.from({ length: 10 }, () => pod.lineCount++);
      pod.log.write(...numbers.slice(0, -1).map((number) => `stdout F line ${number}`), 'stdout P line ');
      if (random.chance(0.15)) pod.log.rotate();
      pod.log.write(`stdout F ${numbers.at(-1)}`);
    }
  };
  const whileWriting = async <T>(step: Promise<T>) => {
    for (let round = 0; round < 4; round++) await sleep(100).then(writeRound);
    return step;
  };
  for (const [at, signal] of (['SIGTERM', 'SIGKILL', 'SIGTERM'] as const).entries()) {
    await whileWriting(agents[at].stop(signal));
    agents[at] = await whileWriting(nodes[at].start());
    if (at !== 1) continue;
    await whileWriting(collector.stop());
    collector = await whileWriting(startCollector({ home: collector.home, address: collector.address }));
  }

  for (const { log } of pods) log.write('stderr F end');
  const endCount = async () => (await queryJson(collector.home, '_K8S_STREAM=stderr')).length;
  await eventually(() => sleep(500).then(async () => (await endCount()) >= pods.length));
  const fields = '--output-fields=MESSAGE,_LINE_BREAK,_K8S_POD,_WAXLOG_AGENT';
  const lines = new Map(pods.map(({ name }) => [name, [] as string[]]));
  for (const entry of await queryJson(collector.home, '_K8S_STREAM=stdout', '--order=arrival', fields)) {
    const name = `${entry._WAXLOG_AGENT} ${entry._K8S_POD}`;
    // If this process stalls between the parts of a line, the first outwaits the rest and is marked.
    (lines.get(name) ?? t.fail(`no pod is ${name}`)).push(entry.MESSAGE + (entry._LINE_BREAK ? '' : ','));
  }
  for (const { name, lineCount } of pods) {
    t.is(lines.get(name)!.join(''), Array.from({ length: lineCount }, (_, number) => `line ${number},`).join(''), name);
  }
  t.deepEqual(await queryMessages(collector.home, '-t', 'waxlog', '-p', 'err'), []);
});
